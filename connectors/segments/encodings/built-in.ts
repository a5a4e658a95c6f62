/** The models that serve until `pitlane calibrate` is run. It gave these on a two-core x86-64 machine. */
import type { Models } from './models.ts';

export const BUILT_IN: Models = {
  size: {
    'plain+uncompressed': [0.006, 0, 0],
    'plain+snappy': [0.035, 0, 0.001],
    'plain+lz4_raw': [0, 0, 0.01],
    'plain+zstd': [0.382, 1.236, 0.01],
    'plain+gzip': [0.085, 0.005, 0.012],
    'dictionary+uncompressed': [1.006, 0.995, 0.001],
    'dictionary+snappy': [1.009, 0.984, 0.002],
    'dictionary+lz4_raw': [0.975, 0.78, 0.003],
    'dictionary+zstd': [1.005, 0.642, 0],
    'dictionary+gzip': [0.988, 0.516, 0.001],
    'packed+uncompressed': [0, 0.054, 0.007],
    'packed+snappy': [0, 0, 0.022],
    'packed+lz4_raw': [0, 0, 0.008],
    'packed+zstd': [0.221, 0.147, 0.018],
    'packed+gzip': [0, 0, 0.023],
  },
  time: {
    integer: [
      9.884, 0, 0, 7.258, 0.557, 0, 8.49, 0.34, 0, 0, 0, 0, 0.401, 0, 1.177, 0.377, 0, 0.671, 0.728,
      0.391, 1.591, 2.938, 0.312, 3.986,
    ],
    float: [
      11.284, 0, 0, 7.734, 0.6, 0, 12.114, 0, 0, 0, 0, 0, 0.294, 0, 1.115, 0, 0, 0.631, 0.193,
      0.008, 2.296, 2.69, 0.507, 4.881,
    ],
    string: [
      30.347, 0, 1.957, 7.348, 0.425, 23.295, 21.365, 0, 8.731, 0, 0, 0, 0.053, 0, 2.863, 0, 0,
      1.924, 0, 0, 2.617, 4.929, 0.377, 3.665,
    ],
  },
};
