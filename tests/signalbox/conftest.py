import sys

import pytest

from signalbox import render_report
from signalbox._cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["signalbox", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def show(browser, tmp_path):
    """Open a page offline. It may log nothing, open no dialog and ask for no other file."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})
    page, events, path = context.new_page(), [], tmp_path / "report.html"
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(what))
    page.on("request", lambda request: request.url == path.as_uri() or events.append(request))

    def show(plan=None):
        if plan:
            path.write_text(render_report(plan), encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield show
    context.close()
    assert events == []
