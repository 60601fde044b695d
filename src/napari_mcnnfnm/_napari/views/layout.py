"""The rows, columns, folds and notes from which both widgets are built."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from magicgui.widgets import Container, Label, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QFrame,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QStyledItemDelegate,
    QVBoxLayout,
    QWidget,
)

from ..._assessment.summaries import first_sentence
from ..._base.advice import Advice, Offer
from ..messages import in_plain_words, label_of

Button = tuple[str, Callable[[], object]]


def button(text: str, tooltip: str, *, stays_down: bool = False) -> Any:
    made = PushButton(text=text, tooltip=tooltip)
    made.native.setCheckable(stays_down)
    return made


def let_go(*buttons: Any) -> None:
    for each in buttons:
        each.native.setChecked(False)


def form(*widgets: Any, **options: Any) -> Any:
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    return container


row = partial(form, layout="horizontal", labels=False)
toggle = partial(button, stays_down=True)


def column(*widgets: Any) -> Any:
    parent, layout = QWidget(), QVBoxLayout()
    parent.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(getattr(widget, "native", widget))
    return parent


def folded(title: str, tooltip: str, *widgets: Any) -> tuple[Any, Any]:
    """Return a heading and the content that it unfolds. Its arrow is text, to follow the theme."""
    heading, content = QPushButton(checkable=True, toolTip=tooltip), column(*widgets)
    heading.setStyleSheet(
        "text-align: left; border: none; background: transparent; padding-left: 0;"
    )

    def fold(unfolded: bool) -> None:
        heading.setText(f"{'▾' if unfolded else '▸'} {title}")
        content.setHidden(not unfolded)

    heading.toggled.connect(fold)
    fold(False)
    return heading, content


def scrolling(*widgets: Any) -> Any:
    content, area = column(*widgets), QScrollArea()
    content.layout().addStretch(1)
    content.layout().setContentsMargins(6, 6, 6, 6)
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumWidth(310)
    area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
    return area


def breakable(text: str, longest: int = 32) -> str:
    """Let long words break anywhere, because any part of a name may be what sets it apart."""
    return " ".join(
        "\u200b".join(word) if len(word) > longest else word for word in text.split(" ")
    )


class _Wrapping(QStyledItemDelegate):  # type: ignore[misc]
    def displayText(self, value: Any, locale: Any) -> str:
        return breakable(value, 12)


def show_whole_names(view: Any) -> None:
    """Make a list or a table wrap its texts, and never cut them."""
    view.setItemDelegate(_Wrapping(view))
    view.setWordWrap(True)
    view.setTextElideMode(Qt.TextElideMode.ElideNone)
    view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    view.setVerticalScrollMode(view.ScrollMode.ScrollPerPixel)


class Note(NamedTuple):
    text: str
    buttons: Sequence[Button]
    is_minor: bool = True
    details: str = ""  # Its tooltip shows these.


def note_of(advice: Advice, take: Callable[[Offer], object]) -> Note:
    buttons = [(label_of(offer), partial(take, offer)) for offer in advice.offers]
    text, mark = in_plain_words(advice), "\u2022" if advice.is_minor else "\u26a0"
    return Note(f"{mark} {first_sentence(text)}", buttons, advice.is_minor, text)


def text_label(name: str) -> Any:
    label = Label(name=name)
    # It shows layers' names, which must stay text.
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    return label


class Notes(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []
        self.buttons: dict[str, Any] = {}
        self._labels: list[Any] = []
        self.setLayout(QVBoxLayout())
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.hide()

    def show_notes(self, notes: Sequence[Note]) -> None:
        """Show the notes, with those that matter first."""
        notes = sorted(notes, key=lambda note: note.is_minor)
        if [note.text for note in notes] == self.texts:
            return
        while item := self.layout().takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        self.texts, self.buttons, self._labels = [note.text for note in notes], {}, []
        for text, buttons, is_minor, details in notes:
            self._labels.append(label := text_label("note"))
            label.value = breakable(text)
            label.tooltip = details and f"<qt>{html.escape(details)}</qt>"
            border = "QLabel { border-left: 3px solid #e5533d; padding-left: 4px; }"
            label.native.setStyleSheet("" if is_minor else border)
            self.layout().addWidget(label.native)
            for title, action in buttons:
                self.buttons[title] = button = QPushButton(title)
                button.clicked.connect(lambda *_, action=action: action())
                self.layout().addWidget(button)
        self.setVisible(bool(notes))
