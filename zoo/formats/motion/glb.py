"""Writing binary glTF: the skinned mannequin and its animation. glTF has our axes and units."""

from pathlib import Path

import numpy as np
import pygltflib as gltf
import roma
import torch
from torch import Tensor
from torch.nn.functional import normalize

from zoo import __version__
from zoo.body.mannequin import Mesh, mannequin
from zoo.body.skeleton import SKELETON
from zoo.files import atomic
from zoo.formats.motion.bvh_writer import NAMES
from zoo.formats.motion.checks import check_finite

_COMPONENTS = {"float32": gltf.FLOAT, "uint16": gltf.UNSIGNED_SHORT}
_TYPES = {(): gltf.SCALAR, (3,): gltf.VEC3, (4,): gltf.VEC4, (4, 4): gltf.MAT4}
_INFLUENCES = 4  # joints for each vertex, as in every engine


def write_glb(path: Path, rotations: Tensor, translation: Tensor | None, scale: float, fps: float) -> None:
    """Write local ``rotations`` (T, 24, 3, 3) and the pelvis's path (T, 3) on the built-in body.

    ``scale`` is the body's size. At rest, and without a path, its soles are on the floor. No other body can
    be given, so the file never holds a licensed one.
    """
    mesh = mannequin()
    standing = torch.tensor([0.0, -scale * float(mesh.vertices[:, 1].min()), 0.0])
    translation = standing.expand(len(rotations), 3) if translation is None else translation
    check_finite(path, rotations, translation)
    file = _File()
    _add_skeleton(file, scale, standing)
    _add_mesh(file, mesh._replace(vertices=mesh.vertices * scale + standing))
    _add_animation(file, rotations.detach().cpu(), translation.detach().cpu(), fps)
    with atomic(path) as partial:
        file.save(partial)


class _File:
    """A glTF document, and the one buffer behind its accessors."""

    def __init__(self) -> None:
        self.document = gltf.GLTF2(asset=gltf.Asset(generator=f"imu-zoo {__version__}"))
        self.buffer = bytearray()

    def add(self, tensor: Tensor, target: int | None = None, bounds: bool = False) -> int:
        """Store an array, and return its accessor's index. Positions and times need ``bounds``."""
        array = tensor.numpy().astype("<f4" if tensor.is_floating_point() else "<u2")
        index = len(self.document.accessors)
        self.document.bufferViews.append(
            gltf.BufferView(buffer=0, byteOffset=len(self.buffer), byteLength=array.nbytes, target=target)
        )
        self.document.accessors.append(
            gltf.Accessor(
                bufferView=index,
                componentType=_COMPONENTS[array.dtype.name],
                count=len(array),
                type=_TYPES[array.shape[1:]],
                min=np.atleast_1d(array.min(0)).tolist() if bounds else None,
                max=np.atleast_1d(array.max(0)).tolist() if bounds else None,
            )
        )
        self.buffer += array.tobytes()
        return index

    def save(self, path: Path) -> None:
        self.document.buffers = [gltf.Buffer(byteLength=len(self.buffer))]
        self.document.set_binary_blob(self.buffer)
        self.document.save_binary(path)  # it aligns the arrays


def _add_skeleton(file: _File, scale: float, standing: Tensor) -> None:
    """The first 24 nodes are the joints, in our order."""
    offsets = torch.tensor(SKELETON.offsets) * scale
    offsets[0] = standing
    for joint, name in enumerate(SKELETON.names):
        children = [child for child, parent in enumerate(SKELETON.parents) if parent == joint]
        node = gltf.Node(name=NAMES[name], translation=offsets[joint].tolist(), children=children)
        file.document.nodes.append(node)
    inverse_binds = torch.eye(4).repeat(len(SKELETON), 1, 1)
    inverse_binds[:, :3, 3] = -(SKELETON.rest_positions() * scale + standing)
    matrices = file.add(inverse_binds.mT)  # glTF stores columns
    joints = list(range(len(SKELETON)))
    file.document.skins = [
        gltf.Skin(name="Skeleton", inverseBindMatrices=matrices, joints=joints, skeleton=0)
    ]


def _add_mesh(file: _File, mesh: Mesh) -> None:
    weights, joints = mesh.weights.topk(_INFLUENCES)
    attributes = gltf.Attributes(
        POSITION=file.add(mesh.vertices, gltf.ARRAY_BUFFER, bounds=True),
        NORMAL=file.add(_normals(mesh), gltf.ARRAY_BUFFER),
        JOINTS_0=file.add(joints * (weights > 0), gltf.ARRAY_BUFFER),
        WEIGHTS_0=file.add(weights, gltf.ARRAY_BUFFER),
    )
    faces = file.add(mesh.faces.flatten(), gltf.ELEMENT_ARRAY_BUFFER)
    matte = gltf.PbrMetallicRoughness(baseColorFactor=[0.6, 0.6, 0.65, 1.0], metallicFactor=0.0)
    document, primitive = file.document, gltf.Primitive(attributes=attributes, indices=faces, material=0)
    document.materials = [gltf.Material(name="Mannequin", pbrMetallicRoughness=matte)]
    document.meshes = [gltf.Mesh(name="Mannequin", primitives=[primitive])]
    document.nodes.append(gltf.Node(name="Mannequin", mesh=0, skin=0))
    document.scenes, document.scene = [gltf.Scene(nodes=[0, len(document.nodes) - 1])], 0


def _normals(mesh: Mesh) -> Tensor:
    """(V, 3): the mean of the normals of the faces around each vertex, weighted by their areas."""
    a, b, c = mesh.vertices[mesh.faces].unbind(1)
    of_corners = torch.linalg.cross(b - a, c - a).repeat_interleave(3, dim=0)
    return normalize(torch.zeros_like(mesh.vertices).index_add(0, mesh.faces.flatten(), of_corners), dim=-1)


def _add_animation(file: _File, rotations: Tensor, translation: Tensor, fps: float) -> None:
    times = file.add(torch.arange(len(rotations), dtype=torch.float64) / fps, bounds=True)
    tracks = [(0, gltf.TRANSLATION, translation)]
    tracks += [(joint, gltf.ROTATION, _quaternions(own)) for joint, own in enumerate(rotations.unbind(1))]
    animation = gltf.Animation(name="Motion")
    for index, (node, kind, values) in enumerate(tracks):
        animation.samplers.append(gltf.AnimationSampler(input=times, output=file.add(values)))
        target = gltf.AnimationChannelTarget(node=node, path=kind)
        animation.channels.append(gltf.AnimationChannel(sampler=index, target=target))
    file.document.animations = [animation]


def _quaternions(rotations: Tensor) -> Tensor:
    """(T, 4) xyzw without jumps of sign, at which some players would turn the long way round."""
    quaternions = roma.rotmat_to_unitquat(rotations.float())
    flipped = ((quaternions[1:] * quaternions[:-1]).sum(-1) < 0).cumsum(0) % 2 == 1
    quaternions[1:][flipped] *= -1
    return quaternions
