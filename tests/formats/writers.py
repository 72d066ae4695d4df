"""Small files in the true formats of the data sets, quirks included. The motion in them is generated.

``write_NAME(root)`` lays out a whole tiny data set for ``data=NAME data.root=root``, and returns ``root``.
"""

import io
import pickle
import struct
from functools import cache
from types import MappingProxyType

import numpy as np
import roma
import scipy.sparse
import torch

from tests.formats.text_writers import acclaim_files, mvnx_file
from zoo.body.body import Body, site_joints
from zoo.body.skeleton import SKELETON
from zoo.data.clip import to_clip
from zoo.data.sources.demo import Demo
from zoo.formats.motion.base import Motion
from zoo.formats.motion.write import write_motion
from zoo.sensors.imu.alignment import align_keeping_root
from zoo.sensors.layout import ALL_SENSORS

FRAMES = 60
Z_UP = torch.tensor([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # from our axes


@cache
def clip(seed=0, frames=FRAMES):
    """A 60 Hz clip with ideal sensors on the built-in body. It is shared: do not change it."""
    (motion,) = Demo(seconds=max(1, frames / 48 + 0.1), seed=seed).takes()[0].read()
    return to_clip(Motion(motion.rotations[:frames], motion.translation[:frames], 60), Body(), "demo")[0]


def axis_angle(rotations):
    return roma.rotmat_to_rotvec(rotations).flatten(1).double().numpy()


class Chumpy:
    """Is pickled as ``chumpy.ch.Ch``."""

    def __init__(self, x):
        self.x, self._dirty_vars, self._itr = x, {"x"}, None


class _Python2Pickler(pickle._Pickler):
    """Writes bytes as Python 2's ``str``, and modules under the names that they had then."""

    def save_bytes(self, data):
        self.write(pickle.BINSTRING + struct.pack("<i", len(data)) + data)

    def save_global(self, item, name=None):
        module = item.__module__.replace("numpy._core", "numpy.core").replace("sparse._csc", "sparse.csc")
        module = {"builtins": "__builtin__", "copyreg": "copy_reg"}.get(module, module)
        text = "chumpy.ch\nCh\n" if item is Chumpy else f"{module}\n{item.__name__}\n"
        self.write(pickle.GLOBAL + text.encode())

    dispatch = MappingProxyType(
        {**pickle._Pickler.dispatch, bytes: save_bytes, type(axis_angle): save_global}
    )


def python2_pickle(path, content, protocol=2):
    buffer = io.BytesIO()
    _Python2Pickler(buffer, protocol).dump(content)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(buffer.getvalue())
    return path


def smpl_arrays(scale=1.0):
    """A model with SMPL's sizes and the built-in body's joints and sensors. Shape 0 makes it 5% larger."""
    body, rest = Body(), SKELETON.rest_positions().double().numpy()
    repeated = np.arange(6890) % len(body.template)
    template, weights = body.template.double().numpy()[repeated], body.weights.double().numpy()[repeated]
    regressor = np.zeros((24, 6890))
    template[-24:], weights[-24:], regressor[:, -24:] = rest, np.eye(24), np.eye(24)
    sensors = [1961, 5424, 1176, 4662, 411, 3021]
    template[sensors] = body.site_positions(torch.eye(3).expand(24, 3, 3))[:6]
    weights[sensors] = np.eye(24)[site_joints(ALL_SENSORS[:6])]
    shapedirs = np.zeros((6890, 3, 10))
    shapedirs[..., 0] = 0.05 * scale * template
    return {
        "v_template": scale * template + (0, -0.22, 0.03),  # the pelvis is not at the origin
        "shapedirs": shapedirs,
        "posedirs": np.zeros((6890, 3, 207), np.float16),
        "J_regressor": regressor,
        "weights": weights,
        "kintree_table": np.array([SKELETON.parents, range(24)]).astype(np.uint32),
        "f": body.faces.numpy().astype(np.uint32),
    }


def write_smpl(path, scale=1.0, protocol=2):
    """A model file for ``body=smpl body.path=path``: an ``.npz``, or else a pickle as downloaded."""
    arrays = smpl_arrays(scale)
    arrays["J_regressor"] = scipy.sparse.csc_matrix(arrays["J_regressor"])
    if path.suffix == ".npz":
        np.savez(path, **arrays)
        return path
    return python2_pickle(
        path, arrays | {"shapedirs": Chumpy(arrays["shapedirs"]), "bs_style": b"lbs"}, protocol
    )


def amass_file(path, source, fps=60.0, gender="male", betas=0.0):
    """SMPL-X if the name ends in ``_stageii``. The clip's frames are taken to be at ``fps``."""
    smplx, rotations = path.stem.endswith("_stageii"), source.rotations.clone()
    rotations[:, 0] = Z_UP @ rotations[:, 0]
    poses = np.full((len(rotations), 165 if smplx else 156), 0.3)  # the fingers, which are not ours
    poses[:, :66] = axis_angle(rotations)[:, :66]
    arrays = {"poses": poses, "trans": (source.translation @ Z_UP.T).double().numpy(), "gender": gender}
    arrays |= {"betas": np.eye(16)[0] * betas, "mocap_frame_rate" if smplx else "mocap_framerate": fps}
    if smplx:
        arrays["markers_meta"] = np.array({"made by": pickle.Pickler}, object)  # must never be unpickled
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **arrays)
    return path


AMASS_TAKES = (
    "CMU/CMU/01/01_01_poses", "CMU/CMU/18_19_rory/19_01_poses", "MPI_HDM05/bd/HDM_bd_01-01_01_120_poses",
    "BMLrub/rub001/0000_treadmill_norm_stageii", "BMLhandball/S01_Expert/Trial_upper_left_005_poses",
    "BMLmovi/Subject_1_F_MoSh/Subject_1_F_1_poses", "MPI_mosh/00008/misc_poses", "KIT/3/walk_01_poses",
    "DanceDB/20120731_Dancer/salsa_poses", "Eyes_Japan_Dataset/aita/walk-01-normal_poses",
    "ACCAD/Male1General_c3d/General A1 - Stand_poses", "DFaust_67/50002/50002_hips_poses",
    "SFU/0005/0005_Walking001_poses", "EKUT/125/SLP101_poses", "HumanEva/S1/Walking_3_poses",
    "SSM_synced/20160330_03333/walking_poses", "MPI_Limits/03099/op2_poses",
    "Transitions_mocap/mazen_c3d/walk_stand_poses", "TotalCapture/s1/acting1_poses",
    "TotalCapture/s5/walking2_poses",
)  # fmt: skip


def write_amass(root, frames=FRAMES):
    """A take of each subset that ``conf/data/amass.yaml`` names."""
    for index, name in enumerate(AMASS_TAKES):
        fps, gender = (60.0, 59.99, 60.0000229)[index % 3], ("male", b"female")[index % 2]
        amass_file(root / f"{name}.npz", clip(index % 4, frames), fps, gender, betas=index % 3 - 1.0)
    np.savez(root / "KIT/3/shape.npz", betas=np.zeros(16), gender="male")
    np.savez(root / "BMLrub/rub001/male_stagei.npz", betas=np.zeros(16), gender="male")
    return root


def dip_file(path, source):
    """With NaNs in the readings, and one more reading than poses."""
    columns, count = [7, 8, 11, 12, 0, 2, 5, 6, 9, 10, 1, 15, 16, 13, 14], len(source)
    orientation, acceleration = np.tile(np.eye(3), (count + 1, 17, 1, 1)), np.full((count + 1, 17, 3), 50.0)
    orientation[:count, columns], acceleration[:count, columns] = (
        source.sensor_orientation,
        source.sensor_acceleration,
    )
    for array in (orientation, acceleration):
        array[0, 0] = array[20:22, 7] = array[:, 4] = np.nan
    return python2_pickle(
        path, {b"imu_ori": orientation, b"imu_acc": acceleration, b"gt": axis_angle(source.rotations)}
    )


def write_dip_imu(root, frames=FRAMES):
    takes = ("s_01/01", "s_01/05", "s_02/01", "s_03/05", "s_07/04", "s_08/01_a", "s_09/01_a", "s_10/02")
    for index, name in enumerate(takes):
        dip_file(root / "DIP_IMU" / f"{name}.pkl", clip(index % 4, frames))
    return root


def totalcapture_file(path, source, legs_first=True, bias=0.0):
    """With two more poses than readings."""
    order = [2, 3, 0, 1, 4, 5] if legs_first else list(range(6))
    readings = {
        b"ori": source.imu_orientation[:-2, order].double().numpy(),
        b"acc": source.imu_acceleration[:-2, order].double().numpy() + bias,
    }
    return python2_pickle(path, readings | {b"gt": axis_angle(source.rotations)})


def write_totalcapture(root, frames=FRAMES):
    takes = ("s1_acting1", "s1_walking2", "s2_rom1", "s3_freestyle1", "s4_freestyle3", "s5_walking2")
    for index, name in enumerate(takes):
        totalcapture_file(root / f"{name}.pkl", clip(index % 4, frames), legs_first=index % 2 == 0, bias=0.3)
    return root


def pt_file(path, sources, raw=False, moving=True, **lists):
    """TransPose's keys, or with ``raw`` PNP's: uncalibrated readings beside their calibration.

    ``lists`` replace its lists, or with None remove them.
    """
    content = {
        "pose": [torch.from_numpy(axis_angle(source.rotations)).float() for source in sources],
        "tran": [source.translation * moving for source in sources],
    }
    if raw:
        rim, rsb = roma.rotvec_to_rotmat(torch.linspace(-2, 2, 36).view(2, 6, 3))
        ris = [rim @ source.imu_orientation @ rsb.mT for source in sources]
        specific_force = [
            source.imu_acceleration[..., None] + torch.tensor([[0], [9.8], [0]]) for source in sources
        ]
        content |= {"RIM": [rim] * len(ris), "RSB": [rsb] * len(ris), "RIS": ris, "name": ["take"] * len(ris)}
        content["aS"] = [
            (rotation.mT @ rim @ force)[..., 0] for rotation, force in zip(ris, specific_force, strict=True)
        ]
    else:
        content["pose"] = [pose.view(-1, 24, 3) for pose in content["pose"]]
        content["ori"] = [source.imu_orientation.clone() for source in sources]
        content["acc"] = [source.imu_acceleration.clone() for source in sources]
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.save({key: own for key, own in (content | lists).items() if own is not None}, path)
    return path


def write_transpose_pt(root, frames=FRAMES):
    pt_file(root / "DIP_IMU/train.pt", [clip(seed, frames) for seed in range(3)], moving=False)
    pt_file(root / "DIP_IMU/test.pt", [clip(3, frames)], moving=False)
    pt_file(root / "totalcapture_officalib.pt", [clip(seed, frames) for seed in range(2)], raw=True)
    return root


def objects(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def gaip_files(imu_path, pose_path, sources, with_shapes=False):
    """The readings as tensors, the poses as arrays."""
    aligned = [align_keeping_root(source.imu_orientation, source.imu_acceleration) for source in sources]
    poses = objects([source.rotations.numpy() for source in sources])
    imu_path.parent.mkdir(parents=True, exist_ok=True)
    np.save(
        imu_path, objects([torch.cat([a[..., :3].flatten(1), a[..., 3:].flatten(1)], 1) for a in aligned])
    )
    np.save(pose_path, np.stack([poses, objects([np.ones(10)] * len(poses))]) if with_shapes else poses)
    return imu_path


def write_singleone(root, frames=FRAMES):
    for ending, seeds in (("", range(3)), ("_test", [3])):
        paths = root / f"Smpl_singleone_imus{ending}.npy", root / f"Smpl_singleone_motion_SMPL24{ending}.npy"
        gaip_files(*paths, [clip(seed, frames) for seed in seeds], with_shapes=not ending)
    return root


def write_mixamo(root, frames=FRAMES):
    paths = root / "mixamoSMPLPos_imu_test.npy", root / "mixamoSMPLPos_motion_SMPL24_test.npy"
    gaip_files(*paths, [clip(seed, frames) for seed in range(2)])
    return root


def own_file(path, source):
    """A ``.npz`` or ``.bvh`` as ``convert`` writes it."""
    motion = {"rotations": source.rotations, "translation": source.translation, "offsets": source.offsets}
    write_motion(path, **motion, orientation=source.imu_orientation, acceleration=source.imu_acceleration)
    return path


def write_folder(root, frames=FRAMES):
    own_file(root / "a/walk.bvh", clip(0, frames))
    own_file(root / "a/run.npz", clip(1, frames))
    amass_file(root / "b/dance_poses.npz", clip(2, frames))
    mvnx_file(root / "c/suit.mvnx", clip(3, frames))
    return root


def write_cmu(root, frames=FRAMES):
    """Two training subjects, one for validation and one for testing."""
    for seed, subject in enumerate(("01", "05", "09", "02")):
        folder = root / subject
        acclaim_files(folder / f"{subject}.asf", folder / f"{subject}_01.amc", frames=2 * frames, seed=seed)
    return root


def write_hdm05(root, frames=FRAMES):
    for seed, actor in enumerate(("bd", "tr")):
        take = root / f"HDM_{actor}_walk2StepsLstart_001_120.amc"
        acclaim_files(root / f"HDM_{actor}.asf", take, frames=2 * frames, seed=seed)
    return root
