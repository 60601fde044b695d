#!/bin/sh
# Runs a command, under Xvfb where Linux has no display.
if [ "$(uname)" = Linux ] && [ -z "$DISPLAY$WAYLAND_DISPLAY" ]; then
    unset QT_QPA_PLATFORM
    exec xvfb-run -a -s "-screen 0 1400x900x24" "$@"
fi
exec "$@"
