"""Serve the apps that build on the controller: send their events, and run their planners."""

from importlib import import_module
from typing import Any, get_args

from controller_apps._news import Event, News
from controller_apps._openflow.framework import app_manager
from controller_apps._openflow.other_apps import Feed
from controller_apps._planner_process import PlannerProcess
from controller_apps._planning.desk import Desk
from controller_apps._planning.loop import Loop
from controller_apps.northbound import PlanningApp
from netmodel import Goal
from netmodel.shared import APPS

EVENTS = list(get_args(Event))
_NEWS_S = 0.02


class Apps:
    """`source` is the app that sends the events."""

    def __init__(self, source: Any, desk: Desk) -> None:
        self._source = source
        self._desk = desk
        self._news = News(desk)
        self._news_at = 0.0
        self._feeds: dict[str, Feed] = {}
        self._process = PlannerProcess()
        self._loops: dict[tuple[PlanningApp, str], Loop] = {}
        loaded = app_manager.AppManager.get_instance().applications.values()
        self._named = [app for app in loaded if isinstance(app, PlanningApp)]
        self._apps = list(self._named)
        self._goals: dict[Loop, Goal | None] = {}
        self.follow_settings()

    def follow_settings(self) -> None:
        """Start the apps that `replan` names. One that it no longer names rests."""
        wanted = self._desk.settings.replan.planners
        for planner in wanted:
            if not any(planner in app.planners for app in self._apps):
                module = import_module(f"controller_apps.{APPS[planner]}")
                self._apps.append(getattr(module, module.__all__[0])())
        for app in self._apps:
            own = [name for name in app.planners if name in wanted]
            own = own or list(app.planners)[: app in self._named]
            for name, function in app.planners.items():
                if (app, name) not in self._loops:
                    self._loops[app, name] = Loop(self._desk, function, self._process.start)
                self._goals[self._loops[app, name]] = app.goal(name) if name in own else None

    def advance(self) -> None:
        context = self._desk.controller.context
        context.attempt(self._desk.advance)
        if self._desk.leads and any(self._goals.values()):
            self._process.prepare()
        for loop, goal in self._goals.items() if self._process.is_ready else ():
            context.attempt(loop.advance, goal)
        if context.now >= self._news_at and any(map(self._source.observers.get, EVENTS)):
            self._news_at = context.now + _NEWS_S
            context.attempt(self._send_news)

    def _send_news(self) -> None:
        for event in self._news.collect():
            for name in self._source.observers.get(type(event), ()):
                if name not in self._feeds:
                    self._feeds[name] = Feed(self._source, app_manager.lookup_service_brick(name))
                self._feeds[name].put(event, None)
