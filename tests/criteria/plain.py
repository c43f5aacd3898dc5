"""Costs as the papers define them. Label 0 is silence."""

from tests.enumeration import overlap_cost


def speech(segments):
    return [label for *_, label in segments if label]


def levenshtein(first, second):
    row = list(range(len(second) + 1))
    for token in first:
        above, row = row, [row[0] + 1]
        for j, other in enumerate(second):
            row.append(min(above[j + 1] + 1, row[j] + 1, above[j] + (token != other)))
    return row[-1]


def edge_cost(name, segment, reference):
    start, end, label = segment
    if name == "overlap":
        return overlap_cost(segment, reference, [0])
    if name == "tokens":
        claimed = speech(row for row in reference if start <= (row[0] + row[1]) // 2 < end)
        return len(claimed) - (label in claimed) if claimed else int(label != 0)
    shared = [
        (max(min(end, high) - max(start, low), 0), high - low, y) for low, high, y in reference
    ]
    if name == "frames":
        return sum(frames for frames, _, truth in shared if truth != label)
    accuracy = max(-1 + (2 if y == label else 1) * frames / whole for frames, whole, y in shared)
    return -accuracy if label else 0


def path_cost(name, path, reference):
    if name == "edit":
        return float(levenshtein(speech(reference), speech(path)))
    return float(sum(edge_cost(name, segment, reference) for segment in path))
