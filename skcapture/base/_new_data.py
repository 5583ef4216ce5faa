"""Prepare data that a fitted model is asked about, but was not fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcapture.data._columns import Table, collected, is_table, shared_index, table_columns
from skcapture.data._inputs import gather_covariates, is_capture_frame
from skcapture.data._study import Study
from skcapture.data._validate import check_covariate_table, read_study, with_weights
from skcapture.utils._typing import UserData


def read_for_prediction(histories: UserData, W: UserData, Z: UserData, *, like: Study) -> Study:
    """Read covariates that may come without captures. ``like`` is the study that was fitted."""
    histories = collected(histories)
    if isinstance(histories, Mapping):
        is_one_animal = all(np.ndim(value) == 0 for value in histories.values())
        histories = pd.DataFrame([histories] if is_one_animal else histories)
    if histories is None:
        return check_covariate_table(gather_covariates(W, Z), like=like)
    is_covariate_table = is_table(histories) and not is_capture_frame(histories)
    if is_covariate_table and W is None and Z is None:
        table = Table(table_columns(histories, "histories"), shared_index(table=histories))
        return check_covariate_table(table, like=like)
    return read_study(histories, W, Z)


def transformed_by(transformers: tuple[Any, ...], study: Study) -> Study:
    """Pass a study through fitted Pipeline steps."""
    if not transformers:
        return study
    frame = study.to_frame()
    for transformer in transformers:
        frame = transformer.transform(frame)
    result = with_weights(read_study(frame), study.weights)
    return replace(result, file_rows=study.file_rows)
