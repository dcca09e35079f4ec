"""No module imports itself by way of others."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("opspread", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "opspread.model.floquet.period" in imports["opspread.model.floquet"]  # Imports inside functions count.
    TopologicalSorter(imports).prepare()  # This raises an error that lists any circle.
