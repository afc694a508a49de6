"""How results reach a notebook."""


class Displayed:
    """Has a summary in ``display.notebook``, which Jupyter shows in place of the repr."""

    def _repr_html_(self) -> str:
        # Jupyter asks the object itself, so this one import runs against the flow of data.
        from qcalsim.display.notebook import html

        return html(self)
