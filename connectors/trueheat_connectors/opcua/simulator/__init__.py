"""Simulated PLCs: real OPC UA servers that keep their side of the handshake."""

from trueheat_connectors.opcua.simulator.latched import PlcSimulator
from trueheat_connectors.opcua.simulator.server import NAMESPACE, Answer, SimulatedPlc

__all__ = ["NAMESPACE", "Answer", "PlcSimulator", "SimulatedPlc"]
