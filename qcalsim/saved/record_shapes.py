"""What a saved JSON document must hold for it to be shown. It may hold more."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from qcalsim.analysis.verdicts import Verdict

Real = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Index = Annotated[int, Field(ge=0)]
Ends = Annotated[list[str], Field(min_length=2, max_length=2)]


class Node(TypedDict):
    name: str
    position: NotRequired[Annotated[list[Real], Field(min_length=2, max_length=2)]]


class ListedLink(TypedDict):
    ends: Ends


class Event(TypedDict):
    time: Real
    kind: str
    link: NotRequired[Ends]
    node: NotRequired[str]


class Protocol(TypedDict):
    kind: str


class Scenario(TypedDict):
    description: NotRequired[str]
    tolerance: Real
    nodes: list[Node]
    links: list[ListedLink]
    demands: list[dict[str, Any]]
    events: list[Event]
    protocol: Protocol


class Remarks(TypedDict):
    notes: list[str]
    warnings: list[str]


class Link(ListedLink):
    activation_time: Real | None
    calibration_time: Real
    offset: Real | None
    clock: str | None
    success: Real
    copy_for: Index | None


class Path(TypedDict):
    source: str
    destination: str
    route: list[str]
    status: str
    reason: str | None
    approximate: bool
    availability: Real | None
    min_fidelity: Real | None


class PlannedPath(Path):
    throughput: Real | None
    worst_fidelity: Real | None


class Plan(Remarks):
    mode: str
    allocator: str | None
    throughput: Real | None
    upper_bound: Real | None
    feasible: bool
    runnable: bool
    links: list[Link]
    paths: list[PlannedPath]


class Check(TypedDict):
    predicted: Real | None
    measured: Real
    ci_low: Real | None
    ci_high: Real | None
    verdict: Verdict | None


class Delivered(Check):
    pairs: Index
    below_threshold: Index
    goodput: Real


class MeasuredPath(Path, Delivered):
    mean_fidelity: Real | None
    lowest_fidelity: Real | None
    mean_gap: Real | None
    longest_outage: Real | None
    key_rate: Real
    note: str | None
    requests: NotRequired[Index]
    completed: NotRequired[Index]
    waiting_time: NotRequired[Real | None]
    completion_time: NotRequired[Real | None]


class Total(Delivered):
    all_down: Real
    calibrations_per_hour: Real
    sharing_cost: NotRequired[Real | None]


class MeasuredLink(Link):
    calibrations: Real
    time_active: Real
    time_waiting: Real
    time_failed: Real


class Epoch(Check):
    epoch: Index
    start: Real
    end: Real
    path: Index
    reason: str | None


class Requests(TypedDict):
    count: Index
    completed: Index
    expired: Index
    unfinished: Index
    infeasible: Index
    unreachable: Index
    rerouted: Index


class Run(Remarks):
    seed: int
    replications: Index
    duration: Positive
    tolerance: Real
    verdict: Verdict
    overlap_verdict: Verdict | None
    total: Total
    paths: list[MeasuredPath]
    links: list[MeasuredLink]
    epochs: NotRequired[list[Epoch]]
    requests: NotRequired[Requests]
    timeline_end: NotRequired[Positive]


class Method(Check):
    method: str
    runnable: bool
    feasible: bool
    replications: Index
    goodput: Real
    worst_path: Real | None
    calibrations_per_hour: Real
    all_down: Real
    difference: Real
    difference_low: Real | None
    difference_high: Real | None
    paths: list[MeasuredPath]
    timeline_end: NotRequired[Positive]


class Comparison(Remarks):
    seed: int
    duration: Positive
    baseline: str
    methods: Annotated[list[Method], Field(min_length=1)]
    refused: dict[str, str]


class SweepRow(TypedDict, total=False):
    point: Index
    path: Index | None
    error: str | None
    status: str | None
    verdict: Verdict | None
    predicted: Real | None
    measured: Real | None
    ci_low: Real | None
    ci_high: Real | None
    total_predicted: Real | None
    total_measured: Real | None


class Sweep(TypedDict):
    keys: Annotated[list[str], Field(min_length=1)]
    rows: Annotated[list[SweepRow], Field(min_length=1)]
    warnings: list[str]


class Swept(TypedDict):
    description: NotRequired[str]
    tolerance: Real


class Change(TypedDict):
    path: Index | None
    source: str | None
    destination: str | None
    start: NotRequired[Real | None]
    measure: str
    before: Real | None
    after: Real | None
    difference: Real | None
    ci_low: Real | None
    ci_high: Real | None


class WhatIf(TypedDict):
    overrides: dict[str, Any]
    differences: list[Change]


class Origin(TypedDict):
    python: list[str]
