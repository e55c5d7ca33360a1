"""What a run of a study may use."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxperm._hardware._batching import Batching
from jaxperm._hardware._cores import SHARE_VARIABLE, STAND_IN_VARIABLE, THREADS_VARIABLE, has_stand_in
from jaxperm._support._errors import InputError, require_choice, whole_number


class Hardware(NamedTuple):
    cores: int = 1
    device: str = "auto"
    """With "auto", a GPU helps if there is one."""

    @classmethod
    def given(cls, settings: Mapping[str, Any]) -> "Hardware":
        require_choice("device", device := settings.get("device", "auto"), ("auto", "cpu", "gpu"))
        return cls(whole_number("cores", settings.get("cores", 1), 1, 4096), device)

    def require_device(self) -> None:
        """Otherwise, figures from the cores would be filed under a GPU."""
        if self.device == "gpu" and Batching.of_card() is None:
            raise InputError('`device` is "gpu", but JAX finds none. `jaxperm doctor` can say why')

    def environment(self) -> dict[str, str]:
        """For a worker process."""
        is_card_hidden = self.device == "cpu"
        devices = self.cores + 1 if has_stand_in() and not is_card_hidden else self.cores
        counts = {
            SHARE_VARIABLE: self.cores,
            "OMP_NUM_THREADS": self.cores,
            "JAX_NUM_CPU_DEVICES": devices,
            THREADS_VARIABLE: devices + 1,
        }
        hidden = {"JAX_PLATFORMS": "cpu", STAND_IN_VARIABLE: "0"} if is_card_hidden else {}
        return {name: str(count) for name, count in counts.items()} | hidden
