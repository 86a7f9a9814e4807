"""The book's equations, as short functions on arrays, in the book's symbols.

Each function stands, letter for letter, in a cell of the chapter that derives it. None
checks its input: the public functions do that, once, and then call these.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
