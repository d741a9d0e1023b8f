"""For each kind of alarm: how urgent it is, its likely cause, and what to do.

docs/operator.md has a row for each title.
"""

from typing import Literal, NamedTuple

Priority = Literal["high", "medium", "low"]
URGENCY: dict[Priority, int] = {"high": 3, "medium": 2, "low": 1}


class Guidance(NamedTuple):
    priority: Priority
    title: str
    cause: str
    action: str


GUIDANCE: dict[str, Guidance] = {
    "no_worker": Guidance(
        "high",
        "No worker",
        "The process that does the calculations has stopped.",
        "Run the plant by your usual practice, and have the service restarted. Nothing is lost.",
    ),
    "stalled": Guidance(
        "high",
        "The worker is stuck",
        "The calculations are not moving on, or the store is full.",
        "Run the plant by your usual practice, and have the service's log read.",
    ),
    "lost": Guidance(
        "high",
        "Stored data is lost",
        "Redis came back empty, so the model has forgotten what it had learnt.",
        "Do not trust the set-points. Have a backup restored, or accept the loss.",
    ),
    "no_link": Guidance(
        "high",
        "No link to the control system",
        "The network or the OPC UA server is down, or it refuses the login.",
        "Set-points are not being written. Set them by hand, and call the automation engineer.",
    ),
    "failed": Guidance(
        "high",
        "Not solved",
        "A reading is missing or far out, so that the balances have no solution.",
        "Check the readings, then correct the value or exclude the heat.",
    ),
    "refused": Guidance(
        "high",
        "No advice",
        "An input is missing or impossible, or the model cannot be trusted here.",
        "Use your usual practice. Correct what the message names, and send it again.",
    ),
    "expired": Guidance(
        "high",
        "Advice expired",
        "The heat was delayed, or samples have stopped coming.",
        "Do not use the old set-points. Send the charge again, or restore the samples.",
    ),
    "behind": Guidance(
        "medium",
        "The worker is behind",
        "Data comes faster than it is worked through, as during an import.",
        "Check the age of the set-points before you use them.",
    ),
    "archive": Guidance(
        "medium",
        "History is not archived",
        "The archive's disk is full, or its folder cannot be written.",
        "Advice goes on. Have it mended before Redis fills up.",
    ),
    "bad_tags": Guidance(
        "medium",
        "Tags fail",
        "A tag was renamed, or has bad quality in the control system.",
        "Have the named tags checked.",
    ),
    "stale": Guidance(
        "medium",
        "Stale data",
        "The plant stands still, or its data no longer arrives.",
        "If the plant is running, have the link checked. If it is not, shelve this alarm.",
    ),
    "limited": Guidance(
        "medium",
        "Advice is limited",
        "A limit keeps the set-points from reaching every aim, or the advice is in doubt.",
        "Read the reason, and check the expected values before you use the set-points.",
    ),
    "bias": Guidance(
        "medium",
        "Sensor reads wrong",
        "The instrument has drifted or is fouled. A leak or an open bypass can look the same.",
        "Go by the reconciled value, and have the instrument calibrated.",
    ),
    "frozen": Guidance(
        "medium",
        "Sensor frozen",
        "The transmitter, its impulse line or its tag has stopped updating.",
        "Go by the reconciled value, and have the instrument checked.",
    ),
    "implausible": Guidance(
        "medium",
        "Impossible reading",
        "A broken sensor, a typing error, or a value in the wrong unit.",
        "The reading was left out. Correct it if you know the value, or have the sensor checked.",
    ),
    "drift": Guidance(
        "medium",
        "Process has changed",
        "Wear, fouling, new raw material, or maintenance that was not declared.",
        "If equipment was changed, declare the change. Otherwise tell the process engineer.",
    ),
    "misfit": Guidance(
        "medium",
        "Model does not fit",
        "The plant does something that its file leaves out, or several sensors are wrong at once.",
        "Trust the values named here less, and tell the process engineer.",
    ),
    "stuck_input": Guidance(
        "medium",
        "Input does not follow",
        "A valve sticks, or the control system does not take the set-point.",
        "Check the actuator and the loop's mode. Steer by hand until it follows.",
    ),
    "oscillation": Guidance(
        "medium",
        "Loop oscillates",
        "The gains are too high for the plant's delay, or a valve sticks and slips.",
        "Put the loop in manual if the swings grow, and have it retuned.",
    ),
    "saturation": Guidance(
        "medium",
        "Input at its limit",
        "The aim needs more than the actuator can give at this load.",
        "Lower the load or ease the aim, and check the utility's supply.",
    ),
    "deviation": Guidance(
        "medium",
        "Loop off its aim",
        "A disturbance that the model does not know, or a loop that is in manual.",
        "Check the loop's mode and its sensor. Steer by hand if it gets worse.",
    ),
    "gross_error": Guidance(
        "low",
        "Suspect reading",
        "A bad sample, a spike or a typing error. Now and then it is only chance.",
        "Go by the reconciled value, and correct the reading if you know it. Watch for a repeat.",
    ),
    "held_back": Guidance(
        "low",
        "Set-point held back",
        "An input is at a limit or moves by its largest step, or a loop waits for its sensor.",
        "Normal during a start or a large move. If it lasts, read the reason.",
    ),
    "outage": Guidance(
        "low",
        "Out of service",
        "Someone took the sensor out, so its readings are ignored.",
        "Put it back under Sensors once it is mended.",
    ),
    "audit": Guidance(
        "low",
        "Move missed its promise",
        "The model is wrong about the effect of the last move.",
        "Nothing at once: the next moves are smaller. If it repeats, tell the process engineer.",
    ),
}
# In place of the action, where several names share the blame.
OF_LOOKALIKES = (
    "No test tells these apart, so their reconciled values may be off too. "
    "If it lasts, have each checked, starting with the first."
)
# In place of a sensor's words, where the blame falls on a balance.
OF_A_BALANCE = {
    "title": "Balance does not close",
    "cause": "A loss, a leak or an addition that was not logged, or one of its sensors.",
    "action": "Look for what went in or out unrecorded. If it lasts, tell the process engineer.",
}
