"""Tables of the site file that come in kinds, to which other packages can add their own."""

from typing import Any, Generic, TypeVar, cast

from pydantic import GetCoreSchemaHandler, ValidationError
from pydantic_core import InitErrorDetails, core_schema

from enrima_ctl.core.table import Table

Kind = TypeVar("Kind", bound=Table)


class Kinds(Generic[Kind]):
    """A registry. As the metadata of an ``Annotated`` field, it picks the table by its ``kind``."""

    def __init__(self) -> None:
        self.tables: dict[str, type[Kind]] = {}

    def register(self, table: type[Kind]) -> type[Kind]:
        """A class decorator. The default of the class's ``kind`` names it in the site file."""
        kind = table.model_fields["kind"].default
        if self.tables.setdefault(kind, table) is not table:
            raise ValueError(f"the kind {kind!r} is already registered")
        return table

    def _validate(self, value: Any) -> Kind:
        if type(value) in self.tables.values():
            return cast(Kind, value)
        error = InitErrorDetails(type="dict_type", input=value)
        if isinstance(value, dict):
            kind = value.get("kind")
            if isinstance(kind, str) and kind in self.tables:
                return self.tables[kind].model_validate(value)
            known = ", ".join(map(repr, self.tables))
            context = {"discriminator": "kind", "tag": str(kind), "expected_tags": known}
            error = InitErrorDetails(type="union_tag_invalid", input=value, ctx=context)
        raise ValidationError.from_exception_data("kind", [error])

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        def dump(table: Kind, info: core_schema.SerializationInfo) -> dict[str, Any]:
            return table.model_dump(
                mode=info.mode, by_alias=info.by_alias, exclude_defaults=info.exclude_defaults
            )

        return core_schema.no_info_plain_validator_function(
            self._validate,
            serialization=core_schema.plain_serializer_function_ser_schema(dump, info_arg=True),
        )
