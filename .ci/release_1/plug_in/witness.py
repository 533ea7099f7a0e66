"""Plug-ins as a user wrote them against release 1. Never bring them up to date."""

import os
import secrets

import numpy as np
import ridewatch

DIVERGES_AT_SAMPLE, ALARMS_AT_SAMPLE = 20, 150


class Witness(ridewatch.Monitor):
    """Runs on any vehicle. Its learned token shows in its rows, so they tell whether it came back."""

    name = "witness"
    purpose = "learns a token, diverges once and raises one alarm"

    def needs(self):
        return []

    def columns(self):
        return [ridewatch.Column("time_s", "s", "Time"), ridewatch.Column("token", "", "As learned", 12)]

    def start(self, bundle, channels):
        self.token, self.seen = secrets.randbits(31), 0
        self.parts = {"deep": [ridewatch.StateSpace([[0.5]], [[1e300]], [[1.0]], [[0.0]])]}

    def step(self, block):
        numbers = self.seen + np.arange(len(block))
        self.seen += len(block)
        self.parts["deep"][0].run(np.where(numbers == DIVERGES_AT_SAMPLE, 1e300, 0)[:, None])
        alarms = [
            ridewatch.AlarmEvent(time_s, self.name, "token", "raised", "immediate", "Seen.", None, {"n": 1})
            for time_s in block.time_s[numbers == ALARMS_AT_SAMPLE]
        ]
        return ridewatch.Output(np.column_stack([block.time_s, np.full(len(block), self.token)]), alarms)

    def learned(self):
        return {"token": self.token}

    def recall(self, learned):
        self.token = learned["token"]


class Manual(Witness):
    """Runs an example that needs a data sheet, which only a monitor is given."""

    name = "manual"

    def start(self, bundle, channels):
        super().start(bundle, channels)
        exec(os.environ["EXAMPLE"], {"sheet": self.sheet})
