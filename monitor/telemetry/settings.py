"""How to reach the broker, and the `[uplink]` table of a configuration."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.framework.section import FilePath, Section


class BrokerSettings(Section):
    broker: Annotated[str, Field(min_length=1, max_length=253)] | None = None
    """The MQTT broker's host name, as its certificate gives it. Without one, nothing is sent."""
    port: Annotated[int, Field(ge=1, le=65535)] = 8883
    ca_file: FilePath | None = None
    """The certificate of whoever signed the broker's. Left out, the system's authorities are trusted."""
    password_file: FilePath | None = None
    """Holds the password of this vehicle's account."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.broker and ("/" in self.broker or self.broker.count(":") == 1):
            raise ValueError("give the broker as a bare host name, and its port apart")
        if self.broker and not self.password_file:
            raise ValueError("a broker needs a password_file")
        return self


class UplinkSettings(BrokerSettings):
    line: Annotated[str, Field(min_length=1, max_length=64)] = "line"
    """The name of the line that `[line]` describes. In the fleet, passes under one name are joined."""
    outbox_mb: Annotated[float, Field(ge=0.1, le=1e6)] = 200.0
    """When more than this waits, the oldest track sections go, then the oldest summaries."""
    summary_s: Annotated[float, Field(ge=1, le=600)] = 60.0
    """From one health summary to the next."""
    resend_s: Annotated[float, Field(ge=0.5, le=3600)] = 30.0
    """A message is sent again if the broker took it this long ago and no collector has answered."""
