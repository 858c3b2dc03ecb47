"""Sources that read files, one for each format.

They give the table as the file has it. Times, units and long form are the framework's to mend, for every source alike.
"""

from topostream import Source, hookimpl
from topostream_plugins.sources.files.arrow import Arrow, Parquet
from topostream_plugins.sources.files.comtrade import Comtrade
from topostream_plugins.sources.files.matrices.matlab import Matlab
from topostream_plugins.sources.files.matrices.npy import Npy
from topostream_plugins.sources.files.text import Csv
from topostream_plugins.sources.files.workbook import Excel


@hookimpl
def topostream_sources() -> list[type[Source]]:
    return [Parquet, Arrow, Csv, Excel, Npy, Matlab, Comtrade]
