"""Checks the models of homes, remote-free lists and named heaps, as test_models.py does others."""

import unittest

from test_models import Checks, all_bugs_but


class LargeHome(Checks, unittest.TestCase):
    model, optimisation = "home.pml", "-O2"
    sizes = [(2, 2)]
    bugs = {"PUSH_WITHOUT_LOOKING": (2, 2), "SIDES_CHANGED_WITHOUT_LOOKING": (2, 2),
            "SWEEP_LETS_GO_WITHOUT_LOOKING": (2, 2), "NO_GENERATION": (2, 3)}


class Home(Checks, unittest.TestCase):
    model = "home.pml"
    sizes = [(2, 1)]
    bugs = all_bugs_but(model, LargeHome.bugs, (2, 1))


class LargeRemote(Checks, unittest.TestCase):
    model, optimisation = "remote.pml", "-O2"
    sizes = [(2, 3), (3, 1)]
    bugs = {"NO_GENERATION": (3, 1)}


class Remote(Checks, unittest.TestCase):
    model = "remote.pml"
    sizes = [(2, 1)]
    bugs = all_bugs_but(model, {}, (2, 1))


class LargeNamed(Checks, unittest.TestCase):
    model, optimisation = "named.pml", "-O2"
    sizes = [(3, 3)]
    bugs = {"NO_SERIAL": (3, 1)}


class Named(Checks, unittest.TestCase):
    model = "named.pml"
    sizes = [(2, 3)]
    bugs = all_bugs_but(model, {}, (2, 2))


if __name__ == "__main__":
    unittest.main()
