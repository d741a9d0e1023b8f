"""What the rest of the service knows of OPC UA, without loading the OPC UA stack."""

from typing import Literal, get_args

from trueheat_connectors.opcua.settings import OpcUaSettings

__all__ = ["INCIDENTS", "WRITE_RESULTS", "OpcUaSettings", "WriteResult"]

WriteResult = Literal[
    "started",
    "written",
    "refused",
    "withdrawn",
    "withheld",
    "expired",
    "failed",
    "unacknowledged",
    "accepted",
]
WRITE_RESULTS: tuple[str, ...] = get_args(WriteResult)
INCIDENTS = (
    "missed_heats",
    "missed_charges",
    "recovered_heats",
    "recovered_charges",
    "rejected_heats",
    "rejected_charges",
    "rejected_aims",
    "missed_labs",
    "recovered_labs",
    "rejected_labs",
    "missed_samples",
    "recovered_samples",
    "rejected_samples",
    "reused_ids",
    "unknown_ages",
    "frozen_samples",
    "switch_overs",
    "repeated_heats",
    "counter_resets",
    "counter_wraps",
    "disconnects",
    "spool_refusals",
)
