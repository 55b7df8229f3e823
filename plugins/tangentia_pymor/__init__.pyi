from ._pymor_aaa import PymorAaa as PymorAaa
from ._pymor_balanced import PymorBalanced as PymorBalanced
from ._pymor_irka import PymorIrka as PymorIrka
