"""Small camera data sets and captures in their real on-disk formats, from generated motion."""

import json
from functools import cache

import numpy as np
import roma
import torch

from zoo.body.body import Body
from zoo.body.bones import BONES, from_smpl
from zoo.body.kinematics import positions, to_global
from zoo.body.rotations import rotate
from zoo.body.skeleton import SKELETON
from zoo.data.clip import to_clip
from zoo.data.sources.demo import Demo
from zoo.sensors.camera.simulator import virtual_cameras
from zoo.sensors.layout import ALL_SENSORS


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@cache
def _clip(number):
    return to_clip(Demo(subjects=6, takes=1, seconds=6).takes()[number].read()[0], Body(), "demo")[0]


def motion(frames, number=0):
    """A clip and its 16 joints in the world."""
    clip = _clip(number).part(60, 60 + frames)
    return clip, from_smpl(clip.rotations, clip.offsets) + clip.translation[:, None]


def rig(joints, views=4, seed=0):
    return virtual_cameras(joints[None, :, 0], seeded(seed), views)[0]


def matrix_of(camera):
    (fx, fy), (cx, cy) = camera.focal.tolist(), camera.centre.tolist()
    return [[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]]


def distortion_of(camera):
    return [*camera.radial[:2].tolist(), *camera.tangential.tolist(), 0.0]


def _line(*parts):
    cells = [
        cell for part in parts for cell in ([part] if isinstance(part, str) else np.ravel(part).tolist())
    ]
    return "\t".join(cell if isinstance(cell, str) else f"{cell:.7g}" for cell in cells) + "\n"


_TC_JOINTS = {"Hips": "pelvis", "Spine": "spine2", "Spine1": "spine1", "Spine2": "spine2", "Spine3": "spine3"}
_TC_JOINTS |= {"Neck": "neck", "Head": "head"}
for _parts in (
    {"Shoulder": "collar", "Arm": "shoulder", "ForeArm": "elbow", "Hand": "wrist"},
    {"UpLeg": "hip", "Leg": "knee", "Foot": "ankle"},
):
    _TC_JOINTS |= {s.title() + k: f"{s}_{v}" for s in ("right", "left") for k, v in _parts.items()}
_TC_SENSORS = {"Head": "head", "Sternum": "sternum", "Pelvis": "pelvis"} | {
    f"{side[0].upper()}_{theirs}": f"{side}_{ours}"
    for theirs, ours in {
        "UpArm": "upper_arm", "LowArm": "forearm", "UpLeg": "thigh", "LowLeg": "shin", "Foot": "foot"
    }.items()
    for side in ("left", "right")
}  # fmt: skip
_FLIP = torch.diag(torch.tensor([-1.0, 1, -1]))
_BONE = torch.tensor([[-1.0, 0, 0], [0, 0, -1], [0, -1, 0]])


def write_totalcapture(root, takes, frames=24, videos=False):
    """Every take holds ``motion(frames)``. Videos are 96 x 54, and as bright as 8 times the frame number."""
    clip, joints = motion(frames)
    cameras, scale = rig(joints, 8), 0.05 if videos else 1.0
    text = "8 1\n"
    for view in range(8):
        camera = cameras[view]
        text += _line([0, 1080 * scale - 1, 0, 1920 * scale - 1])
        text += _line(camera.focal * scale, camera.centre * scale) + _line(camera.radial[0])
        text += "".join(map(_line, camera.rotation @ _FLIP)) + _line(camera.translation)
    root.mkdir(parents=True, exist_ok=True)
    (root / "calibration.cal").write_text(text)

    world, own = to_global(clip.rotations), SKELETON.index(*_TC_JOINTS.values())
    joint_positions = (positions(world, clip.offsets) + clip.translation[:, None])[:, own] @ _FLIP / 0.0254
    quaternions = roma.rotmat_to_unitquat(_FLIP @ world[:, own] @ _BONE.T)
    columns = [ALL_SENSORS.index(name) for name in _TC_SENSORS.values()]
    reference, mounting = roma.rotvec_to_rotmat(torch.randn(2, 13, 3, generator=seeded()))
    sensor = reference.mT @ _FLIP @ clip.sensor_orientation[:, columns] @ _BONE.T @ mounting
    specific_force = rotate(
        (reference @ sensor).mT, (clip.sensor_acceleration[:, columns] + torch.tensor([0, 9.81, 0])) @ _FLIP
    )
    wxyz = roma.quat_xyzw_to_wxyz(roma.rotmat_to_unitquat(sensor))
    readings = f"13\t{frames}\n" + "".join(
        f"{frame + 1}\n" + "".join(map(_line, _TC_SENSORS, wxyz[frame], specific_force[frame]))
        for frame in range(frames)
    )
    for take in takes:
        subject, action = take.split("_")
        truth, imus = root / "vicon" / subject.upper() / action, root / "imu" / subject
        for folder in (truth, imus):
            folder.mkdir(parents=True, exist_ok=True)
        for kind, values in (("pos", joint_positions), ("ori", quaternions)):
            (truth / f"gt_skel_gbl_{kind}.txt").write_text(_line(*_TC_JOINTS) + "".join(map(_line, values)))
        (imus / f"{take}_Xsens.sensors").write_text(readings)
        for kind, values in (("ref", reference), ("bone", mounting)):
            rows = map(_line, _TC_SENSORS, roma.rotmat_to_unitquat(values))
            (imus / f"{take}_calib_imu_{kind}.txt").write_text("13\n" + "".join(rows))
        for number in (1, 3, 5, 7) if videos else ():
            pictures = [np.full((54, 96, 3), 8 * frame, np.uint8) for frame in range(frames - (number == 7))]
            write_video(truth / f"TC_{subject.upper()}_{action}_cam{number}.mp4", pictures)
    return clip, cameras


def write_video(path, pictures):
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", rate=60, options={"g": "10", "bf": "2", "qmax": "2"})
        stream.height, stream.width = pictures[0].shape[:2]
        for picture in pictures:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="rgb24")))
        container.mux(stream.encode())


def write_h36m(root, frames=10):
    """Two trials of S1, S8 and S9, at every fifth frame. The first row of each lacks its last view."""
    joints = motion(frames)[1]
    cameras, z_up = rig(joints), torch.tensor([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
    order = [3, 2, 1, 4, 5, 6, 0, 7, 8, 9, 15, 14, 13, 10, 11, 12, 9]
    lenses = np.zeros(
        (3, 4), [("R", "f4", (3, 3)), ("t", "f4", (3, 1)), ("K", "f4", (3, 3)), ("dist", "f4", 5)]
    )
    for view in range(4):
        camera = cameras[view]
        lenses["R"][:, view], lenses["t"][:, view] = (
            camera.rotation @ z_up.T,
            camera.translation[:, None] * 1000,
        )
        lenses["K"][:, view], lenses["dist"][:, view] = matrix_of(camera), distortion_of(camera)
    lenses["K"][..., :2, :] *= 0.5
    kinds = [("subject_idx", "i1"), ("action_idx", "i1"), ("frame_idx", "i2"), ("keypoints", "f4", (17, 3))]
    table = np.zeros((3, 2, frames), [*kinds, ("bbox_by_camera_tlbr", "i2", (4, 4))])
    table["subject_idx"], table["action_idx"], table["frame_idx"] = np.indices(table.shape)
    table["frame_idx"] *= 5
    table["keypoints"], table["bbox_by_camera_tlbr"] = joints[:, order] @ z_up.T * 1000, [0, 0, 900, 900]
    table["bbox_by_camera_tlbr"][:, :, 0, 3] = 0
    labels = {
        "subject_names": ["S1", "S8", "S9"],
        "camera_names": ["54138969", "55011271", "58860488", "60457274"],
        "action_names": ["Walking-1", "Walking-2"],
        "cameras": lenses,
        "table": table.flatten(),
    }
    (root / "extra").mkdir(parents=True)
    np.save(root / "extra" / "human36m-multiview-labels-GTbboxes.npy", labels)
    return joints, cameras


_COCO = (
    "nose - - left_ear right_ear left_shoulder right_shoulder left_elbow right_elbow left_wrist right_wrist"
)
_COCO += " left_hip right_hip left_knee right_knee left_ankle right_ankle"
_BODY_25 = "nose - right_shoulder right_elbow right_wrist left_shoulder left_elbow left_wrist - right_hip"
_BODY_25 += " right_knee right_ankle left_hip left_knee left_ankle - - right_ear left_ear" + " -" * 6
ORDERS = {"coco_17": _COCO, "body_25": _BODY_25, "body_25b": _COCO + " -" * 8, "halpe_26": _COCO + " -" * 9}
ORDERS |= {
    "coco_18": _BODY_25.replace("left_wrist -", "left_wrist").removesuffix(" -" * 6),
    "blazepose_33": "nose" + " -" * 6 + " left_ear right_ear - - left_shoulder right_shoulder left_elbow "
    "right_elbow left_wrist right_wrist - - - - - - left_hip right_hip left_knee right_knee left_ankle "
    "right_ankle - - - -",
    "coco_133": _COCO + " -" * 116,
}


def write_capture(root, cameras, people, layout="coco_17", unit=1.0, hide=lambda person, frame, view: False):
    """``calib.toml`` and ``pose/camN_json``. The people of each picture come in a random order."""
    text = ""
    for view in range(len(cameras)):
        camera = cameras[view]
        text += (
            f'[cam_{view}]\nname = "cam{view + 1}"\nsize = {camera.size.tolist()}\n'
            f"matrix = {matrix_of(camera)}\n"
            f"distortions = {distortion_of(camera)}\n"
            f"rotation = {roma.rotmat_to_rotvec(camera.rotation).tolist()}\n"
            f"translation = {(camera.translation * unit).tolist()}\nfisheye = false\n\n"
        )
    root.mkdir(parents=True, exist_ok=True)
    (root / "calib.toml").write_text(text + "[metadata]\nadjusted = false\n")
    rows = [BONES.names.index(name if name in BONES.names else "head") for name in ORDERS[layout].split()]
    pixels = [cameras.project(joints[:, None, rows]) for joints in people]
    rng = np.random.default_rng(0)
    for frame, view in np.ndindex(pixels[0].shape[:2]):
        shown = [pixels[p][frame, view] for p in rng.permutation(len(people)) if not hide(p, frame, view)]
        found = [{"pose_keypoints_2d": [v for xy in own.tolist() for v in (*xy, 0.8)]} for own in shown]
        path = root / "pose" / f"cam{view + 1}_json" / f"take2_{frame + 7:012d}_keypoints.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"version": 1.3, "people": found}))
