"""The rules of energy, which the sensors, the world and the plan share."""


class EnergyRule:
    """With "packet" energy a transmission costs 1. With "fluid", as in (14), a slot costs z."""

    def __init__(self, energy: str) -> None:
        self._fluid = energy == "fluid"

    def affordable(self, z: float, battery: float) -> float:
        """Return as much of z as the battery allows."""
        if battery >= 1.0:
            return z
        return min(z, battery) if self._fluid else 0.0

    def cost(self, z: float, packets: float, battery: float) -> float:
        """Return a slot's cost, if the sensor chose z and its transmissions took `packets`."""
        return self.affordable(z, battery) if self._fluid else packets


class Costs:
    """What a radio spends on each activity. Costs per byte count a whole frame, with its header."""

    def __init__(
        self,
        send_joules: float = 0.0,
        send_joules_per_byte: float = 0.0,
        acknowledge_joules: float = 0.0,
        acknowledge_joules_per_byte: float = 0.0,
        listen_joules: float = 0.0,
        receive_joules: float = 0.0,
        receive_joules_per_byte: float = 0.0,
        sense_joules: float = 0.0,
        sleep_watts: float = 0.0,
    ) -> None:
        self.send_joules, self.send_joules_per_byte = send_joules, send_joules_per_byte
        self.acknowledge_joules = acknowledge_joules
        self.acknowledge_joules_per_byte = acknowledge_joules_per_byte
        self.listen_joules = listen_joules
        self.receive_joules, self.receive_joules_per_byte = receive_joules, receive_joules_per_byte
        self.sense_joules, self.sleep_watts = sense_joules, sleep_watts

    def sending(self, frame: float) -> float:
        return self.send_joules + self.send_joules_per_byte * frame

    def acknowledging(self, frame: float) -> float:
        return max(self.acknowledge_joules + self.acknowledge_joules_per_byte * frame, 0.0)

    def receiving(self, size: float, frames: float) -> float:
        """Return what so many frames, of `size` bytes in all, add to the cost of listening."""
        return self.receive_joules * frames + self.receive_joules_per_byte * size
