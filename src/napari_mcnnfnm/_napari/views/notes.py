"""Text that is never cut off, and warnings with a button for each option that they name."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from magicgui.widgets import Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

from ..._assessment.summaries import first_sentence
from ..._base.advice import Advice, Offer
from ..messages import in_plain_words, label_of
from .layout import breakable

Button = tuple[str, Callable[[], object]]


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
