"""Receipt when both arms have an active treatment."""

import numpy as np

from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.columns.receipt import arm_named, stated_receipt, yes_or_no
from cace_pymc.data.trial import CODE_OF_ARM, UNKNOWN
from cace_pymc.errors import DataError
from cace_pymc.words import UNTREATED, phrase, quoted


def read_either_treatment(
    reader: Reader, column: Column, arms: Levels, arm: np.ndarray
) -> np.ndarray:
    took_own = stated_receipt(reader, column)
    if took_own is None:
        levels = column.levels()
        says, codes = yes_or_no(levels), [_code(label, arms) for label in levels.labels]
        names_both = None not in codes and set(CODE_OF_ARM) <= set(codes)
        if names_both and None not in says:
            raise DataError(
                f"Column {column.name!r} (received) holds {quoted(levels.labels)}, which could "
                "name the treatment taken or say whether people took their own. For the second, "
                "give treated_values=; for the first, use the treatments' names in both columns."
            )
        if None not in codes and (names_both or None in says):
            reader.notes.append(f"Column {column.name!r} names the treatment taken.")
            return levels.spread(codes, UNKNOWN)
        if None in says:
            unread = codes if codes.count(None) <= says.count(None) else says
            strange = levels.spread([meaning is None for meaning in unread], False)
            raise DataError(
                f"Column {column.name!r} (received) must hold the treatment taken "
                f"({quoted(arms.labels)} or 'none'), or yes/no, but has "
                f"{column.examples(strange)}. Recode these, or give treated_values=, threshold= "
                "or missing_codes=."
            )
        took_own = levels.spread([int(bool(said)) for said in says], UNKNOWN)
    reader.notes.append(
        f"Column {column.name!r} says who took their own arm's treatment. The rest are read as "
        "taking neither; if some switched, record the name of the treatment taken."
    )
    return np.where(took_own == 1, CODE_OF_ARM[arm], took_own)


def _code(label: str, arms: Levels) -> int | None:
    if (position := arm_named(label, arms)) is not None:
        return int(CODE_OF_ARM[position])
    return 0 if phrase(label) in UNTREATED | {"neither"} else None
