"""A wing with one mode and a flap, for studies that must be quick."""

import tangentia as tg
import tangentia_gust as gust

CERTIFICATION = gust.BusinessJet.certification
FLIGHT = gust.FlightPoint(altitude_m=3000, true_airspeed_m_s=200)
CHANNELS = gust.Channels(
    gust="gust",
    controls=["flap"],
    measurements=["gyro"],
    stations={"root": 0.0},
    other_loads=["twist"],
    positions=["flap_position"],
    rates=["flap_rate"],
)
DAMPER = tg.System.static(-0.1, dt=0.02)


def airframe(omega=15.0, zeta=0.05, sign=1):
    """The mode keeps its static gain as its frequency changes. With a `sign` of −1 it diverges."""
    return tg.System(
        [[0, omega], [-sign * omega, -2 * zeta * omega]],
        [[0, 0], [0.1 * omega, 0.2 * omega]],
        [[1e4, 0], [2e3, 1e3], [0, 15]],
        [[0, 0], [0, 500], [0, 0]],
        inputs=["gust", "angle"],
        outputs=["root", "twist", "gyro"],
    )


def plant(*mode, gain=1.0, delay=0.0, **options):
    driven = gust.with_actuators(airframe(*mode, **options), {"flap": ["angle"]}, frequency=120, damping=0.8)
    scaled = (driven * tg.append(1.0, gain)).renamed(inputs=driven.inputs, outputs=driven.outputs)
    return scaled[[*CHANNELS.watched, "gyro"], :].delayed(outputs={"gyro": delay})


def study(model=None, **changes):
    options = {
        "cases": {"wing": gust.Case(model=model or plant(), flight=FLIGHT)},
        "channels": CHANNELS,
        "certification": CERTIFICATION,
        "limits": gust.Limits(sensitivity=None),
        "dt": 0.02,
        "controller": DAMPER,
        "design": gust.Design(order=1, iterations=10, compare=False),
        "steps": (),
        "duration": 2.5,
    }
    return gust.Study(**options | changes)
