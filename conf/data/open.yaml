# Nine hours of free optical motion, with synthetic IMUs: all of CMU, and ACCAD.
# It is tested on the test splits of data=cmu and data=hdm05.
name: open
_target_: zoo.data.sources.open.Open
root: datasets  # holds the folders cmu, accad and, if you have them, cmu_more and hdm05
download: false
url: null       # a mirror's folder with the four archives, in place of CMU's and ACCAD's own sites
