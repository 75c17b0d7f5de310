/** The commands that are replaced while a package's scripts run on a booted machine. */
import { SKIPPED_IN_SET_UP } from '../../triggers/handled-steps';
import { NEW_DEFAULT } from '../live/etc';

/** Each line is a verb and a unit that a script has asked for. They are acted on once its changes are in place. */
export const UNIT_REQUESTS = '/var/lib/dpkg/unit-requests';

/** The real program, which the stand-in hides. */
export const REAL_SYSTEMCTL = '/var/lib/dpkg/real/systemctl';

const REQUEST = `request() {
  case $1 in
    status | is-active | is-failed | is-system-running) exit 3 ;;
    *start | *reload) verb=$1; shift; for unit; do printf '%s %s\\n' "$verb" "$unit" >>${UNIT_REQUESTS}; done; exit 0 ;;
  esac
}
operands() { for word; do case $word in -*) ;; *) printf '%s ' "$word" ;; esac; done; }
set -f`;

const BY_NAME = `${REQUEST}\nset -- $(operands "$@")\nrequest "$2" "$1"`;

/** Shell scripts, by the name of the command. */
export const STAND_INS: Record<string, string> = {
  ...Object.fromEntries(SKIPPED_IN_SET_UP.map((name) => [name, ''])),
  'invoke-rc.d': BY_NAME,
  service: BY_NAME,
  'deb-systemd-invoke': `${REQUEST}\nrequest $(operands "$@")`,
  systemctl: `${REQUEST}\nrequest $(operands "$@")\nSYSTEMD_OFFLINE=1 exec ${REAL_SYSTEMCTL} "$@"`,
  'dpkg-divert': 'case " $* " in *" --truename "*) for path; do :; done; printf \'%s\\n\' "$path" ;; esac',
  'update-alternatives': 'case " $* " in *" --query "* | *" --display "* | *" --list "*) exit 2 ;; esac',
};

/** Only a file that was edited is still at its old path. It moves, and the new default goes beside it. */
const MOVE_CONFFILE = `[ "$1 $DPKG_MAINTSCRIPT_NAME" = 'mv_conffile postinst' ] && [ -f "$2" ] && [ ! -L "$2" ] || exit 0
for earlier; do :; done
case $4 in '' | --) ;; *) dpkg --compare-versions "$earlier" le "$4" || exit 0 ;; esac
! dpkg-query --search "$2" >/dev/null 2>&1 || exit 0
[ ! -e "$3" ] || mv "$3" "$3${NEW_DEFAULT}"
mv "$2" "$3"`;

/** Besides those, for an upgrade. A unit that the administrator has disabled must stay so. */
export const UPGRADE_STAND_INS: Record<string, string> = {
  'deb-systemd-helper': '',
  'update-rc.d': '',
  'dpkg-maintscript-helper': MOVE_CONFFILE,
};
