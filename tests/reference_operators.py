"""The operators as textbooks state them, on lists and with their random choices given."""


def cx(x, y):
    child, position = list(y), 0
    while True:
        child[position] = x[position]
        position = x.index(y[position])
        if position == 0:
            return child


def ox(x, y, start, end):
    child = list(x)
    others = [node for node in y[end:] + y[:end] if node not in x[start:end]]
    for offset, node in enumerate(others):
        child[(end + offset) % len(x)] = node
    return child


def lox(x, y, start, end):
    others = [node for node in y if node not in x[start:end]]
    return others[:start] + x[start:end] + others[start:]


def nwox(x, y, start, end):
    child = [node for node in x if node not in y[start:end]]
    child[start:start] = y[start:end]
    return child


def pbx(x, y, chosen):
    kept = {x[position] for position in chosen}
    others = iter(node for node in y if node not in kept)
    return [node if node in kept else next(others) for node in x]


def obx(x, y, chosen):
    nodes = [y[position] for position in chosen]
    in_turn = iter(nodes)
    return [next(in_turn) if node in nodes else node for node in x]


def swapped_to_agree(base, model, positions):
    child = list(base)
    for position in positions:
        other = child.index(model[position])
        child[position], child[other] = child[other], child[position]
    return child


def mox(x, y, from_x):
    left, right, merged = list(x), list(y), []
    for coin in from_x:
        merged.append((left if (coin and left) or not right else right).pop(0))
    return list(dict.fromkeys(merged))


def ppx(x, y, from_x):
    child = []
    for coin in from_x:
        child.append(next(node for node in (x if coin else y) if node not in child))
    return child


def moved(x, start, end, target):
    rest = x[:start] + x[end:]
    return rest[:target] + x[start:end] + rest[target:]


def rearranged(x, one, other, arrange):
    start, end = min(one, other), max(one, other) + 1
    return x[:start] + [x[position] for position in arrange(range(start, end))] + x[end:]


def transposed(x, one, other):
    child = list(x)
    child[one], child[other] = child[other], child[one]
    return child
