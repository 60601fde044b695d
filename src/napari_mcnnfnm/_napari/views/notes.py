"""Text that is never cut off, and warnings with a button for each option that they name."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from magicgui.widgets import Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

from ..._base.advice import Advice, Offer
from ..messages.control_names import in_plain_words, label_of
from .layout import breakable

Button = tuple[str, Callable[[], object]]


class Note(NamedTuple):
    text: str
    buttons: Sequence[Button]
    is_minor: bool = True


def note_of(advice: Advice, take: Callable[[Offer], object]) -> Note:
    buttons = [(label_of(offer), partial(take, offer)) for offer in advice.offers]
    return Note(f"{advice.heading}: {in_plain_words(advice)}", buttons, advice.is_minor)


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
        for text, buttons, is_minor in notes:
            self._labels.append(label := text_label("note"))
            label.value = breakable(text)
            colour = "#8c8c8c" if is_minor else "#e5533d"
            label.native.setStyleSheet(f"border-left: 3px solid {colour}; padding-left: 4px;")
            self.layout().addWidget(label.native)
            for title, action in buttons:
                self.buttons[title] = button = QPushButton(title)
                button.clicked.connect(lambda *_, action=action: action())
                self.layout().addWidget(button)
        self.setVisible(bool(notes))
