# Your own motion: any mix of files that convert reads. Give each person a sub-folder.
name: folder
_target_: zoo.data.sources.folder.Folder
root: ???
test: []      # subjects; by default about 15% of them, or those in a sub-folder test/
val: []       # likewise
fps: null     # overrides every file's rate
joints: null  # for BVH files, as in convert
up: null
unit: null
