"""The steady family of known.py where Arnoldi's method has the hardest task.

Diffusion is weak, so each oscillator makes a tight cluster of eigenvalues, and the two have different frequencies.
"""

import known


class Steady(known.Steady):
    def random_space(self):
        return 50, 1

    def random_diffusion(self):
        return 10 ** self.chance.uniform(-1.5, -0.5)

    def random_frequencies(self):
        first = 10 ** self.chance.uniform(-0.5, 1.5)
        return [first, first * 10 ** self.chance.uniform(-1, 1)]
