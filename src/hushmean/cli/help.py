"""Help that shows what to type. Newer Typers add Python's types, such as <bool> beside a flag."""

from typing import Any, get_args

from typer.core import TyperArgument, TyperCommand, TyperGroup


def _without_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if isinstance(parameter, TyperArgument):
            # Its metavar is its name, and no setting hides its type.
            vars(parameter)["display_type_rich"] = lambda ctx: None
        elif parameter.is_flag:
            parameter.metavar = ""
    return parameters


class Command(TyperCommand):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # With an older Typer, Click 8.5 erases the help of each argument.
        for parameter in self.params:
            if isinstance(parameter, TyperArgument) and parameter.help is None:
                _, declared = get_args(self.callback.__annotations__[parameter.name or ""])
                parameter.help = declared.help

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))
