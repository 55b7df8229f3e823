from ._mat import Mat as Mat
