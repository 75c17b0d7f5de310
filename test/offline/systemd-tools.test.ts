/** ropkg's reading of units, sysusers.d and tmpfiles.d against the host's systemd. test/full has Debian's own files. */
import t from 'tap';
import { tool } from '../support/cli';
import { testHardCases } from '../support/systemd-tools';

testHardCases(t, '/', Number(/^systemd (\d+)/.exec(tool(['systemctl', '--version']))[1]));
