"""What Signalbox's other packages use of `netmodel`. It is not promised to users."""

from netmodel._addresses import DatapathId, PortNumber, datapath_id
from netmodel._cabling import is_port, may_be_port
from netmodel._document import (
    Capacity,
    Document,
    Format,
    Name,
    NotNegative,
    Schema,
    parse_document,
    parse_json,
    read_document,
)
from netmodel._errors import root_cause, unknown, where
from netmodel._flows_file import read_flows
from netmodel._geography import FIBRE_KM_PER_MS, great_circle_km
from netmodel._goals import READERS
from netmodel._goals.options import Options
from netmodel._goals.replan import APPS
from netmodel._labs.documents import reader_of
from netmodel._load import Graph, as_network
from netmodel._match import MATCH_KEYS
from netmodel._match_schema import MatchField, MatchKeys
from netmodel._names import Names
from netmodel._network import DEFAULT_CAPACITY_MBPS, NO_RATE, shape, some, with_capacity
from netmodel._network_file import read_network_file
from netmodel._own_code import load_function, locate_function
from netmodel._plan import Section
from netmodel._plan_file import (
    MAX_PLAN_MB,
    json_lines,
    network_text,
    parse_plan,
    plan_text,
    read_plan,
)
from netmodel._quantities import looks_numeric, quantity
from netmodel._reading import AS_FOUND, FileReading, Layout, Reading
from netmodel._remote import API_PATH, HTTP_PORT, ask, is_url
from netmodel._sections.common import Status
from netmodel._settings import (
    ClusterSettings,
    FlowSettings,
    HttpSettings,
    Settings,
    Tuning,
    beside,
    read_settings,
)
from netmodel._site import AccessRule
from netmodel._survey import link_parts
from netmodel._text import (
    MAX_MB,
    EncodingError,
    check_writable,
    file_and_sheet,
    read_source,
    write_text,
)
from netmodel._token import VARIABLE, read_token

__all__ = [
    "API_PATH",
    "APPS",
    "AS_FOUND",
    "DEFAULT_CAPACITY_MBPS",
    "FIBRE_KM_PER_MS",
    "HTTP_PORT",
    "MATCH_KEYS",
    "MAX_MB",
    "MAX_PLAN_MB",
    "NO_RATE",
    "READERS",
    "VARIABLE",
    "AccessRule",
    "Capacity",
    "ClusterSettings",
    "DatapathId",
    "Document",
    "EncodingError",
    "FileReading",
    "FlowSettings",
    "Format",
    "Graph",
    "HttpSettings",
    "Layout",
    "MatchField",
    "MatchKeys",
    "Name",
    "Names",
    "NotNegative",
    "Options",
    "PortNumber",
    "Reading",
    "Schema",
    "Section",
    "Settings",
    "Status",
    "Tuning",
    "as_network",
    "ask",
    "beside",
    "check_writable",
    "datapath_id",
    "file_and_sheet",
    "great_circle_km",
    "is_port",
    "is_url",
    "json_lines",
    "link_parts",
    "load_function",
    "locate_function",
    "looks_numeric",
    "may_be_port",
    "network_text",
    "parse_document",
    "parse_json",
    "parse_plan",
    "plan_text",
    "quantity",
    "read_document",
    "read_flows",
    "read_network_file",
    "read_plan",
    "read_settings",
    "read_source",
    "read_token",
    "reader_of",
    "root_cause",
    "shape",
    "some",
    "unknown",
    "where",
    "with_capacity",
    "write_text",
]
