from math import sin


def swing(x, u):
    angle, turn = x
    return [turn, 4 * sin(angle) - 0.5 * turn + u[0]]
