"""The controller without its I/O: events and the time go in, commands come out.

`controller.Controller` is the way in. docs/architecture.md explains the parts.
"""
