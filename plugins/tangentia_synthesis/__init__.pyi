from ._nonsmooth import Nonsmooth as Nonsmooth
