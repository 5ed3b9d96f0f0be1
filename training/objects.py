"""Random objects that look like what people scan: rock, bone, wood, foam, tissue, parts, plumes.

Each kind takes a `Canvas`, and returns densities of about 1. The image is 2 wide.
"""

import numpy as np
import scipy.fft
from scipy import ndimage, spatial


class Canvas:
    """A square of `size` pixels, whose points `z` are complex numbers, and a source of chance."""

    def __init__(self, size, rng):
        axis = ((np.arange(size) + 0.5) * 2 / size - 1).astype(np.float32)
        self.z, self.size, self.rng = axis - 1j * axis[:, None], size, rng

    def between(self, low, high):
        """Draw a number whose logarithm is uniform."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def chance(self, probability):
        """Toss a coin."""
        return self.rng.random() < probability

    def place(self, reach):
        """Draw a point of a disc about the middle."""
        return complex(reach * self.rng.random() ** 0.5 * np.exp(2j * np.pi * self.rng.random()))

    def field(self, length, decay=None):
        """Draw noise of unit variance with features of this `length`, and perhaps finer ones."""
        rows, columns = scipy.fft.fftfreq(self.size), scipy.fft.rfftfreq(self.size)
        waves = np.hypot(rows[:, None], columns).astype(np.float32) * (self.size * length * 1.5)
        shape = (1 + waves**2) ** (-decay / 2) if decay else np.exp(-np.minimum(waves**2, 30))
        noise = self.rng.standard_normal((*shape.shape, 2), np.float32).view(np.complex64)[..., 0]
        values = scipy.fft.irfft2(noise * shape, self.z.shape)
        return (values - values.mean()) / values.std()

    def warped(self, amount, length=0.4):
        """Return the points, each moved a little."""
        return self.z + amount * (self.field(length) + 1j * self.field(length))

    def gauge(self, z, style):
        """Return what is 1 on a random outline that lies within the unit circle, and 0 at 0."""
        rng = self.rng
        if style == "disc":
            return abs(z)
        z = z * complex(np.exp(2j * np.pi * rng.random()))
        z = z.real + 1j * z.imag / rng.triangular(0.25 if style == "box" else 0.4, 1, 1)
        if style == "ellipse":
            return abs(z)
        if style == "blob":
            turn, orders = np.angle(z), range(2, rng.integers(4, 9))
            wave = sum(rng.normal() / k**1.3 * np.cos(k * turn + 7 * rng.random()) for k in orders)
            wave = np.exp(self.between(0.08, 0.6) * wave)
            return abs(z) * wave.max() / wave
        sides = 4 if style == "box" else rng.integers(3, 9)
        turns = (np.arange(sides) + (style != "box") * rng.uniform(-0.25, 0.25, sides)) / sides
        faces = np.array([(z * complex(np.exp(2j * np.pi * t))).real.clip(1e-2) for t in turns])
        faces *= 1.1 / np.cos(np.pi / max(sides, 4))
        return faces.max(axis=0) if self.chance(0.6) else (faces**8).sum(axis=0) ** (1 / 8)

    def style(self):
        """Draw a kind of outline."""
        styles = ["disc", "ellipse", "blob", "polygon", "box"]
        return self.rng.choice(styles, p=[0.27, 0.2, 0.28, 0.17, 0.08])

    def body(self, filling=0.1):
        """Draw an outline. With the probability `filling` it is the whole field of view."""
        if self.chance(filling):
            return abs(self.z) < 0.99
        radius, style = self.rng.triangular(0.35, 0.98, 0.99), self.style()
        z = self.warped(self.between(0.003, 0.05), 0.2) if self.chance(0.25) else self.z
        return self.gauge((z - self.place(0.99 - radius)) / radius, style) < 1

    def depth(self, body):
        """Return how far each point lies within the `body`."""
        return ndimage.distance_transform_edt(body).astype(np.float32) * (2 / self.size)

    def pieces(self, within, count, smallest, largest, style=None, gap=0.01):
        """Label up to `count` shapes from 1, largest first. They lie `within`, and hardly touch."""
        labels, inside = np.zeros(self.z.shape, int), np.argwhere(within)
        radii = sorted((self.between(smallest, largest) for _ in range(count)), reverse=True)
        for label, radius in enumerate(radii if len(inside) else [], 1):
            reach, own = int((radius + gap) * self.size / 2) + 2, style or self.style()
            for row, column in self.rng.choice(inside, 6):
                if not labels[row, column]:
                    box = tuple(slice(max(k - reach, 0), k + reach) for k in (row, column))
                    gauge = self.gauge((self.z[box] - self.z[row, column]) / radius, own)
                    taken = (labels[box] > 0) | ~within[box]
                    if not taken[gauge < 1 + gap / radius].any():
                        labels[box][gauge < 1] = label
                        break
        return labels

    def cells(self, count):
        """Label the cells of a random mosaic, and return the distance from their walls too."""
        seeds = self.rng.uniform(-1, 1, (count, 2))
        z = self.warped(self.between(0.002, 0.04), 0.15)
        distances, nearest = spatial.KDTree(seeds).query(np.stack([z.real, z.imag], axis=-1), 3)
        apart = np.linalg.norm(seeds[nearest[..., 1:]] - seeds[nearest[..., :1]], axis=-1)
        walls = (distances[..., 1:] ** 2 - distances[..., :1] ** 2) / (2 * apart) + 1e-6
        return nearest[..., 0], (walls**-2).sum(axis=-1) ** -0.5

    def levels(self, labels, low=0.2):
        """Give each label a density: the same, one of a few, or its own."""
        choices = np.r_[1, self.rng.uniform(low, 1.2, self.rng.choice([0, 1, 2, 20]))]
        choices = self.rng.choice(choices, labels.max() + 1)
        return (choices * self.rng.normal(1, self.rng.choice([0, 0.05]), len(choices)))[labels]

    def cracks(self):
        """Mark a few thin, winding lines."""
        lines = abs(self.field(self.between(0.4, 1), 2.6)) < self.between(0.008, 0.04)
        return lines & (self.field(0.5) > self.rng.uniform(-0.5, 1))


def rock(c):
    """Grains in a matrix, with voids."""
    body, matrix = c.body(0.4), c.rng.choice([0, c.rng.uniform(0.1, 0.8)])
    if c.chance(0.5):
        labels, wall = c.cells(int(c.between(8, 120)))
        gaps = c.between(0.005, 0.04) * np.exp(0.7 * c.field(0.2))
        grains = (wall > gaps) & (c.rng.random(labels.max() + 1) > c.rng.uniform(0, 0.3))[labels]
    else:
        style, largest = c.rng.choice(["polygon", "blob"]), c.between(0.2, 0.7)
        labels = c.pieces(abs(c.z) < 2, int(c.between(30, 120)), largest / 8, largest, style)
        grains = labels > 0
    voids = c.field(c.between(0.04, 0.3), 2.5) > c.rng.uniform(-0.7, 2)
    return body * np.where(grains, c.levels(labels, 0.55), matrix * ~voids)


def bone(c):
    """Walls of uneven thickness, around marrow and struts, or around next to nothing."""
    body = c.body(0)
    thickness = c.between(0.03, 0.25) * np.exp(c.rng.uniform(0, 0.5) * c.field(c.between(0.1, 0.6)))
    wall, length = c.depth(body) < thickness, c.between(0.05, 0.7)
    struts = abs(c.field(length)) < c.rng.uniform(0.02, 0.05) / length**0.8
    struts &= c.field(0.5) > c.rng.uniform(-1.5, 1.5)
    struts |= c.pieces(body, c.rng.integers(4), 0.05, 0.3) > 0
    marrow = c.rng.choice([0, c.between(0.02, 0.5)])
    image = np.where(wall, 1, np.where(struts, c.rng.uniform(0.5, 1), marrow)) * body
    if c.chance(0.25):  # in flesh
        image += ~body * (c.depth(~body) < c.between(0.04, 0.3)) * c.rng.uniform(0.15, 0.5)
    return image


def wood(c):
    """Rings about a pith, or layers, with bark and cracks."""
    body = c.body()
    radius = abs(c.warped(c.between(0.005, 0.06)) - c.place(c.rng.choice([0.2, 0.6, 3])))
    years = np.cumsum(c.between(0.04, 0.3) * c.rng.uniform(0.5, 1.5, 200))
    season = np.interp(radius, years, np.arange(200)) % 1
    rings = season ** c.between(1, 4) if c.chance(0.6) else season > c.rng.uniform(0.3, 0.8)
    image = 1 + c.between(0.1, 2) * rings + c.rng.uniform(-0.4, 0.6) * (c.depth(body) < 0.06)
    return body * image * ~(c.cracks() & c.chance(0.5))


def foam(c):
    """Bubbles, or the walls of cells."""
    body, largest = c.body(0.25), c.between(0.07, 0.35)
    match c.rng.integers(3):
        case 0:
            style = c.rng.choice(["disc", "ellipse"])
            solid = c.pieces(body, int(c.between(15, 200)), largest / 4, largest, style) == 0
        case 1:
            solid = c.cells(int(c.between(8, 100)))[1] < c.between(0.01, 0.04)
        case _:
            solid = c.field(largest, c.rng.choice([0, 3])) > c.rng.uniform(-1.2, 0.5)
    return body * np.where(solid, 1, c.rng.choice([0, 0, c.rng.uniform(0.1, 0.6)]))


def tissue(c):
    """Organs, or layers, of a few densities within a skin."""
    body = c.body(0.03)
    if c.chance(0.3):  # a cavity, or a cleft
        body &= c.gauge((c.warped(0.06) - c.place(0.6)) / c.between(0.15, 0.6), c.style()) > 1
    depth, image = c.depth(body), np.full(body.shape, c.rng.uniform(0.2, 1))
    for _ in range(c.rng.integers(1, 4)):
        if c.chance(0.35):
            layer = depth + c.between(0.01, 0.08) * c.field(0.3) > c.between(0.04, 0.3)
            image[layer] = c.rng.uniform(0.1, 1.2)
        else:
            labels = c.pieces(body, c.rng.integers(1, 9), 0.04, 0.5, c.style())
            changes = c.rng.normal(0, c.between(0.08, 0.5), labels.max() + 1)
            image = (image + changes[labels] * (labels > 0)).clip(0)
    if c.chance(0.4):
        skin = c.between(0.02, 0.1) * np.exp(c.rng.uniform(0, 0.3) * c.field(0.8))
        image[depth < skin] = np.median(image) * c.between(0.5, 5)
    return body * image


def part(c):
    """One material, drilled, milled or cut through."""
    body, largest = c.body(0.03), c.between(0.12, 0.5)
    style = c.style() if c.chance(0.6) else None
    holes = c.pieces(body, int(c.between(2, 25)), largest / 3, largest, style, 0.03) > 0
    if c.chance(0.25):
        holes = holes & c.chance(0.5) | (c.cells(int(c.between(4, 20)))[1] < c.between(0.015, 0.06))
        holes &= c.depth(body) > c.rng.choice([0, c.between(0.04, 0.15)])
    return body * np.where(holes, c.rng.choice([0, 0, 0, 0, c.between(0.2, 3)]), 1)


def grains(c):
    """Beads, rods or wires, in the open or in a holder."""
    body, largest = c.body(0.3), c.between(0.04, 0.35)
    count = int(c.between(1, 3 / largest))
    labels = c.pieces(body, count, largest / c.between(1, 3), largest, c.style(), 0.02)
    holder = c.rng.choice([0, c.between(0.02, 0.4)]) * body
    if c.chance(0.2):
        holder = holder + body * (c.depth(body) < c.between(0.02, 0.08)) * c.between(0.05, 0.8)
    return np.where(labels > 0, c.levels(labels), holder)


def plume(c):
    """Clouds without edges: beams, flames and plasmas."""
    z, image = c.z, 0
    if c.chance(0.3):
        z = z * np.exp(1j * c.rng.uniform(-8, 8) * abs(z))
    elif c.chance(0.4):
        z = c.warped(c.between(0.02, 0.12), c.between(0.15, 0.5))
    count, power = c.rng.choice([1, 1, 2, 3, 4, 5, 7]), c.rng.choice([2, 2, 2, 1.4, 3])
    for _ in range(count):
        width = c.between(0.07, 0.22) * (1.8 if count == 1 else 1)
        w = (z - c.place(0.45 if count > 1 else 0.1)) * np.exp(7j * c.rng.random())
        radius = np.hypot(w.real, w.imag / c.between(0.25 if count == 1 else 0.5, 1)) / width
        if c.chance(0.12):  # hollow
            radius = abs(radius - 1.3) * c.between(2, 6)
        image = image + c.rng.uniform(0.3, 1) * np.exp(-(radius**power) / 2)
    return image


def cell(c):
    """Bodies with a soft rim and gentle contrast, as a phase image has them."""
    body = c.body(0)
    image = body * np.exp(c.between(0.03, 0.4) * c.field(c.between(0.1, 0.6), c.between(2, 5)))
    inner = c.depth(body) + 0.03 * c.field(0.3) > c.between(0.1, 0.4)
    image *= 1 + c.rng.uniform(-0.4, 0.4) * inner
    return ndimage.gaussian_filter(image, c.between(0.015, 0.1) * c.size / 2)


KINDS = {one.__name__: one for one in (rock, bone, wood, foam, tissue, part, grains, plume, cell)}


def weathered(image, c):
    """Add what real objects have and drawings lack: shading, texture, flaws, and a soft focus."""
    if c.chance(0.6):
        image = image * np.exp(c.between(0.02, 0.2) * c.field(c.between(0.2, 0.8), 2.5))
    if c.chance(0.7):
        texture = c.field(c.between(0.01, 0.15), c.rng.uniform(1, 2.5))
        image = image * np.exp(c.between(0.02, 0.2) * texture)
    if c.chance(0.2):
        image = image * np.where(c.cracks(), c.rng.uniform(0, 0.6), 1)
    if c.chance(0.2):
        specks = c.field(c.between(0.015, 0.05)) > c.rng.uniform(2.2, 3.2)
        image = image * np.where(specks, c.rng.choice([0, 1.5, 2.5]), 1)
    if c.chance(0.25):  # a rim that is brighter, or a halo, from a hard beam, phase or scatter
        around = ndimage.gaussian_filter(image, c.between(0.02, 0.12) * c.size / 2)
        image = (image + c.rng.uniform(-0.2, 0.5) * (image - around)).clip(0)
    if c.chance(0.65):
        image = ndimage.gaussian_filter(image, c.between(0.004, 0.03) * c.size / 2)
    if c.chance(0.15):
        image = image + image.max() * c.between(0.003, 0.03) * c.field(0.2, 1.5).clip(0)
    return image


def random_object(kind, size, rng):
    """Return an image of one of the `KINDS`, which is empty outside its inscribed disc."""
    canvas = Canvas(size, rng)
    while True:
        image = np.asarray(KINDS[kind](canvas), np.float32)
        if canvas.chance({"part": 0.4, "plume": 0.15}.get(kind, 0.65)):
            image = weathered(image, canvas)
        if canvas.chance(0.07):  # markers or metal, which are tiny and far denser
            pins = canvas.pieces(image > 0, rng.integers(1, 5), 2 / size, 6 / size, "disc") > 0
            image = image + pins * image.max() * canvas.between(2, 30)
        image = image * (abs(canvas.z) < 0.99)
        if np.mean(image > 0) > 0.004:
            return np.asarray(image / image.max(), np.float32)
