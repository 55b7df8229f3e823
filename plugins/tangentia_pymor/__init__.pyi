from ._aaa import PymorAaa as PymorAaa
from ._balanced import PymorBalanced as PymorBalanced
from ._irka import PymorIrka as PymorIrka
