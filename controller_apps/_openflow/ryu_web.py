"""Ryu's own web server, for apps such as `ofctl_rest` and `gui_topology`. os-ken has none."""

from typing import Any

from controller_apps._openflow.framework import hub, load


def start_web(manager: Any) -> list[Any]:
    """Return its thread, if an app wants it and it can listen."""
    wsgi = load("app.wsgi")
    send = wsgi.WebSocketClientTransport.send_message

    def send_text(transport: Any, message: str | bytes, *args: Any, **kwargs: Any) -> Any:
        """Today's tinyrpc gives bytes, and Ryu would send their `repr`."""
        text = message.decode() if isinstance(message, bytes) else message
        return send(transport, text, *args, **kwargs)

    wsgi.WebSocketClientTransport.send_message = send_text
    try:
        server = wsgi.start_service(manager)
    except hub.TaskExit:  # `watch_listeners` has the reason
        return []
    return [hub.spawn(server)] if server else []
