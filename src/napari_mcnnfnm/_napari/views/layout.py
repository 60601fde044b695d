"""The rows, columns and folds from which both widgets are built."""

from functools import partial
from typing import Any

from magicgui.widgets import Container, PushButton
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
