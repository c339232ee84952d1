from tests.signalbox.conftest import run

__all__ = ["run"]
