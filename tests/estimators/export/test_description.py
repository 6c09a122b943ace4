import re

from estimators import preset_cell
from estimators.export.c.manifest import PREFIX
from tests.estimators.export.cells import subject_of


def test_each_model_of_a_cell_with_a_long_name_has_its_own_identifier():
    cell = preset_cell("samsung-18650-20r")
    cell = cell.model_copy(update={"name": "Samsung INR18650-20R, batch 7, Größe 2"})
    names = [subject_of(cell, model).identifier for model in (None, "1rc", "3rc")]
    assert names[:2] == ["cell_samsung_inr18650_20r_batch", "cell_samsung_inr18650_20r_ba_1rc"]
    assert len(set(names)) == 3
    assert all(re.fullmatch(PREFIX, name) for name in names)
