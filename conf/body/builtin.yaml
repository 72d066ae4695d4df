# Needs no licensed file. Its bones are within about 1 cm of the mean SMPL male's; its mesh is a mannequin.
_target_: zoo.body.body.Body
