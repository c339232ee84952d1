"""What can be wrong with a settings file, short of a port being taken. Needs no framework."""

import ssl
from pathlib import Path

from controller_apps._api.access import Access
from controller_apps._intents.plan import RunningPlan
from controller_apps._site_checks import check_table_sizes, site_warnings
from controller_apps._state_file import StateFile
from controller_apps._tls import load_authority, load_identity
from netmodel import InputError, Plan, load_plan
from netmodel.shared import (
    ClusterSettings,
    Settings,
    check_writable,
    locate_function,
    read_settings,
)


def check_settings(path: Path) -> list[str]:
    """Return what is valid but doubtful. Raises `InputError`."""
    settings = read_fitting(path)
    plans = [(settings.plan, load_plan(settings.plan))] if settings.plan else []
    if settings.state and (kept := StateFile(settings.state).plan):
        plans.append((settings.state, kept))
    if ":" in settings.method:
        locate_function(settings.method)
    for source, plan in plans:
        try:
            RunningPlan(plan, settings)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if plans:
        check_goals(settings, plans[-1][1])
    if settings.cluster:
        check_tls(settings.cluster)
    check_surroundings(settings)
    return site_warnings(settings)


def read_fitting(path: Path) -> Settings:
    """Settings whose access rules and VLANs fit the tables that they state."""
    settings = read_settings(path)
    try:
        check_table_sizes(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def check_goals(settings: Settings, plan: Plan) -> None:
    """The options in `replan`. Without a plan there is no network yet to hold them against."""
    for planner in settings.replan.planners:
        settings.replan.goal(planner).arguments(plan.network)


def check_surroundings(settings: Settings) -> None:
    """The export's file, and the API's token and certificate."""
    if settings.export:
        check_writable(settings.export)
    if (http := settings.http).enabled:
        Access(http)
        if http.cert and http.key:
            load_identity(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), http.cert, http.key)


def check_tls(cluster: ClusterSettings) -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if cluster.cert and cluster.key:
        load_identity(context, cluster.cert, cluster.key)
    if cluster.ca:
        load_authority(context, cluster.ca)
