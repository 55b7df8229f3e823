from ._balanced import Balanced as Balanced
from ._darpo import Darpo as Darpo
from ._fl_istia import FlIstia as FlIstia
from ._irka import Irka as Irka
from ._modal import Modal as Modal
from ._peak import Peak as Peak
from ._tf_irka import TfIrka as TfIrka
