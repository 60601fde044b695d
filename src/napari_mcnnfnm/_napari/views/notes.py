"""Text that is never cut off, and warnings with a button for each option that they name."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import Label
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton, QSizePolicy, QVBoxLayout, QWidget

Button = tuple[str, Callable[[], object]]
Note = tuple[str, Sequence[Button]]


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
        if [text for text, _ in notes] == self.texts:
            return
        while item := self.layout().takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        self.texts, self.buttons, self._labels = [text for text, _ in notes], {}, []
        for text, buttons in notes:
            self._labels.append(label := text_label("note"))
            label.value = text
            label.native.setStyleSheet("border-left: 3px solid #d9a21b; padding-left: 4px;")
            self.layout().addWidget(label.native)
            for title, action in buttons:
                self.buttons[title] = button = QPushButton(title)
                button.clicked.connect(lambda *_, action=action: action())
                self.layout().addWidget(button)
        self.setVisible(bool(notes))
