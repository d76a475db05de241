"""Two running sums, one each way. They are interleaved, since each has to wait for itself."""

from popsim.native.primitives import Floats, Integers, floats_at, multiply_add

# The context, as popsim.space.laplace fills it.
COUNT, NUMBERS, FROM_RIGHT, RISING, FALLING = range(5)


def run(context: Integers, source: Floats, target: Floats) -> int:
    count, numbers = context[COUNT], floats_at(context[NUMBERS])
    from_right = floats_at(context[FROM_RIGHT])
    rising, falling = floats_at(context[RISING]), floats_at(context[FALLING])
    q, stay, step, onward, back = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]

    rightward = leftward = 0.0
    for i in range(count):
        target[i], from_right[count - 1 - i] = rightward, leftward
        rightward = multiply_add(q, rightward, source[i])
        leftward = multiply_add(q, leftward, source[count - 1 - i])

    enters_left = onward * rightward + back * leftward
    enters_right = onward * leftward + back * rightward
    for i in range(count):
        left = multiply_add(enters_left, falling[i], target[i])
        right = multiply_add(enters_right, rising[i], from_right[i])
        target[i] = multiply_add(stay, source[i], step * (left + right))
    return 0
