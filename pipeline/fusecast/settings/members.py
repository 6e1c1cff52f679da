"""The settings that name models, and the groups that the models' classes declare."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, model_validator

from fusecast.models.catalogue import MODELS, SHIPPED, canonical_name, unknown_model
from fusecast.models.instances import STORED, is_instance_name
from fusecast.settings.section import OneOrMany
from fusecast.settings.stages import Sample, Train

ModelName = Annotated[str, AfterValidator(canonical_name)]


class SampleWithModel(Sample):
    """Under-sampling in favour of rare moments."""

    model: ModelName = "ridge"
    """The model that fills the cross table."""


class _Listed(Train):
    models: Annotated[list[ModelName], OneOrMany, Field(min_length=1)] = Field(default=SHIPPED)
    """While it is as shipped, `preset` decides: each adds members of its own, and fast skips lstm."""

    @model_validator(mode="after")
    def _instances_are_stored(self) -> Self:
        """A slip such as chronos-2 looks like the name of an estimator."""
        for name in self.models:
            if is_instance_name(name) and STORED not in self.arguments.get(name, {}):
                raise unknown_model(name)
        return self


def _groups() -> dict[str, Any]:
    declaring = [kind for kind in MODELS.values() if kind.group_name() == kind.name]
    return {kind.name: (kind.Options, Field(default_factory=kind.Options)) for kind in declaring}


if TYPE_CHECKING:
    Members = _Listed
else:
    Members = create_model("Members", __base__=_Listed, __doc__="The members.", __module__=__name__, **_groups())
