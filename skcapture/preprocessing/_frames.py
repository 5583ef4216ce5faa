"""What the transformers share: frames in and out, and columns grouped by covariate."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skcapture.data._columns import is_table, table_columns
from skcapture.data._names import role_of
from skcapture.utils._arguments import check_choice, listing
from skcapture.utils._pickling import StampedEstimator
from skcapture.utils._typing import Array, UserData

# For each column that is to go, the values of any that take its place, by their names.
Replacements = dict[str, dict[str, Any]]


class FrameTransformer(TransformerMixin, StampedEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base of the transformers that take a capture frame and return one.

    Subclasses implement ``_transform``, and pass ``auto_wrap_output_keys=None`` too, since
    scikit-learn's own wrapping would put the fitted names on the columns by position. Here they
    follow the input, which may have more or fewer readings than the fitted frame had.
    """

    _names_out: list[str]
    _output: str | None = None

    def _transform(self, frame: pd.DataFrame) -> pd.DataFrame:
        raise NotImplementedError

    def transform(self, X: UserData) -> UserData:
        """Return the transformed capture frame: a pandas one, unless polars was asked for."""
        frame = self._transform(self._checked_frame(X, fitting=False))
        output = self._output
        if output is None:
            output = get_config()["transform_output"]
        return _to_polars(frame) if output == "polars" else frame

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose ``"pandas"`` or ``"polars"``. The default is pandas, since names carry roles."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            self._output = transform
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

    def _checked_frame(self, X: UserData, *, fitting: bool) -> pd.DataFrame:
        """Return the input as a pandas frame with distinct text names, and note them if fitting."""
        if not fitting:
            check_is_fitted(self)
        if not is_table(X):
            raise ValueError(
                f"{type(self).__name__} needs a capture frame, whose column names carry their "
                f"roles; got {type(X).__name__}. Build one with make_capture_frame, and give "
                'earlier Pipeline steps set_output(transform="pandas").'
            )
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(table_columns(X, "X"))
        frame = frame.rename(columns=str)
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()]
            raise ValueError(f"X has several columns named {listing(repeated)}. Rename them.")
        if fitting:
            self.feature_names_in_ = np.array(frame.columns, dtype=object)
            self.n_features_in_ = frame.shape[1]
        return frame

    def get_feature_names_out(self, input_features: UserData = None) -> Array:
        """Return the names of the columns that ``transform`` gives for the fitted ones."""
        check_is_fitted(self)
        return np.array(self._names_out, dtype=object)


def _to_polars(frame: pd.DataFrame) -> Any:
    """Convert a frame without pyarrow, which polars's own conversion needs for text."""
    import polars

    columns: dict[str, Any] = {}
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
            columns[name] = column.to_numpy()
            continue
        cells = list(column.astype(object).where(column.notna(), None))
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = [str(level) for level in column.dtype.categories]
            labels = [None if cell is None else str(cell) for cell in cells]
            columns[name] = polars.Series(labels, dtype=polars.Enum(levels))
        else:
            columns[name] = polars.Series(cells)
    return polars.DataFrame(columns)


def covariate_columns(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Return each covariate's columns: its readings, its occasions, or the one that it has."""
    columns: dict[str, list[str]] = {}
    for name in frame.columns:
        role = role_of(name)
        if role.is_covariate:
            columns.setdefault(role.stem, []).append(name)
    return columns


def replace_columns(frame: pd.DataFrame, replacements: Replacements) -> pd.DataFrame:
    """Replace each named column, where it stands, with any number of others."""
    columns: dict[str, Any] = {}
    for name in frame.columns:
        unchanged = {name: frame[name].array}
        for new_name, values in replacements.get(name, unchanged).items():
            if new_name in columns:
                raise ValueError(
                    f"The result would have two columns named {new_name!r}. Rename the existing "
                    "column first."
                )
            columns[new_name] = values
    return pd.DataFrame(columns, index=frame.index)
