"""What the step answers. What is unknown is None, never NaN."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

VariableClass = Literal["redundant", "nonredundant", "observable", "unobservable"]
LoopTrouble = Literal["deviation", "oscillation", "stuck_input", "saturation"]


class _Answer(BaseModel):
    model_config = ConfigDict(
        frozen=True, validate_by_name=True, serialize_by_alias=True, ser_json_inf_nan="null"
    )


class Estimate(_Answer):
    """A value with its standard deviation."""

    value: float | None
    sigma: float | None


class Reconciled(_Answer):
    """One variable of one heat."""

    measured: float | None
    value: float | None
    sigma: float | None
    class_: VariableClass = Field(alias="class")
    suspect: bool = False
    test: float | None = Field(default=None, description="Measurement test, in sigmas")
    local_test: float | None = Field(default=None, description="VDI 2048's test; passes to 1.96")


class GlobalTest(_Answer):
    """Chi-square test of the readings as they came, against the parameters before the heat."""

    statistic: float
    dof: int
    passed: bool
    quality: float | None = Field(default=None, description="Statistic over its critical value")


class Finding(_Answer):
    """Something abnormal. Several names mean that no test can tell which of them is at fault."""

    kind: Literal[
        "gross_error",
        "bias",
        "frozen",
        "implausible",
        "recovered",
        "drift",
        "new_condition",
        "misfit",
        LoopTrouble,
    ]
    names: list[str]
    size: float | None = Field(default=None, description="The error, in the variable's unit")
    message: str


class ActingDelay(_Answer):
    """From an input's read-back to its effect, in the plant's time unit."""

    dead_time: float
    lag: float


class SetPoint(_Answer):
    value: float
    unit: str | None = None
    remaining: float | None = Field(default=None, description="Still to deliver after a sample")


class Audit(_Answer):
    """What the last move was to gain, and what the readings before and after it show."""

    promised: Estimate
    realised: Estimate
    agrees: bool


class Advice(_Answer):
    """The answer to a charge, or the advice that comes with a sample.

    `limited` is the nearest feasible advice, `refused` has no set-points, and `expired` is what
    the service makes of advice that is read after `expires`. `withheld` has no set-points either:
    the plant is not steady, or the gain that they promise is within its own uncertainty.
    """

    id: str
    sequence: int
    status: Literal["ok", "limited", "refused", "withheld", "expired"]
    reasons: list[str] = []
    time: datetime | None = None
    expires: datetime | None = None
    setpoints: dict[str, SetPoint] = {}
    aims: dict[str, float] = {}
    predicted: dict[str, Estimate] = {}
    hit_probability: float | None = None
    breakdown: dict[str, dict[str, float]] = Field(
        default={}, description="Per set-point: its change since the last advice, by cause"
    )
    objective: Estimate | None = Field(default=None, description="Its value at the set-points")
    gain: Estimate | None = Field(default=None, description="Of the objective, over staying put")
    limits: list[str] = Field(default=[], description="The limits that bind")
    concessions: dict[str, float] = Field(
        default={}, description="Per aim of a charge: how far the limits that bind have moved it"
    )
    shadow_prices: dict[str, float] = Field(
        default={}, description="Per active limit: what easing it by one unit would gain"
    )
    corrections: dict[str, float] = Field(
        default={}, description="What is added to the model's outputs, where it does not fit"
    )
    audit: Audit | None = Field(default=None, description="Of the last move that was made")
    probing: bool = Field(default=False, description="The move is made to learn, not to gain")
    prices: dict[str, float] = {}
    model: str = Field(description="Version of the plant file")


class Result(_Answer):
    """The answer to a heat or to its amendment."""

    id: str
    status: Literal["ok", "failed", "excluded"]
    reason: str | None = None
    time: datetime | None = None
    steady: bool | None = Field(default=None, description="If the plant is watched for it")
    condition: str | None = Field(default=None, description="Whose parameters were used")
    variables: dict[str, Reconciled] = {}
    parameters: dict[str, Estimate] = {}
    delays: dict[str, ActingDelay] = Field(default={}, description="In use: stated or learnt")
    global_test: GlobalTest | None = None
    predicted: dict[str, Estimate] = {}
    findings: list[Finding] = []
    notes: list[str] = Field(default=[], description="Defaults taken and bounds reached")
    aims: dict[str, float] = Field(default={}, description="Standing, or from the heat's charge")
    hit: bool | None = Field(default=None, description="Every aim measured within its tolerance")
    advice: Advice | None = Field(default=None, description="If the plant advises every sample")
    model: str = Field(description="Version of the plant file")


class Parameter(Estimate):
    unit: str | None = None
    alarm: str | None = Field(default=None, description="Why its drift is abnormal, if it is")


class Parameters(_Answer):
    """What a unit has learnt so far. Also the answer to a change, and to new aims."""

    heats: int
    condition: str | None = Field(default=None, description="The one that they belong to")
    parameters: dict[str, Parameter]
    effects: dict[str, Estimate] = Field(default={}, description="Of covariates and categories")
    aims: dict[str, float] = Field(default={}, description="The standing aims")
    prices: dict[str, float] = Field(default={}, description="The standing prices")
    model: str = Field(description="Version of the plant file")


class Total(Estimate):
    """A flow over a period."""

    measured: float | None = Field(description="The sum of its readings")
    missing: int = Field(description="How many samples had no reading of it")
    unit: str | None = None


class Stock(_Answer):
    """closing - opening = what entered - what left + unaccounted."""

    opening: Estimate
    closing: Estimate
    unaccounted: Estimate = Field(description="Its change during gaps in the samples")
    unit: str | None = None


class Totals(_Answer):
    """A day or a month, reconciled as a whole."""

    period: str = Field(description='Such as "2026-03-14"; "all" for samples without times')
    samples: int
    complete: bool = Field(description="No sample of the period is missing")
    flows: dict[str, Total]
    stocks: dict[str, Stock]
    notes: list[str] = []
    model: str = Field(description="Version of the plant file")


Outcome = Result | Advice | Parameters
