AC_PREREQ([2.69])
AC_INIT([hncd], [1.3.0])
AC_CONFIG_SRCDIR([lib/include/hnc/node.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux/m4])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects tar-ustar])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_SYS_LARGEFILE
AM_PROG_AR
LT_INIT([disable-static])
PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR

PKG_CHECK_MODULES([ISAL], [libisal])
PKG_CHECK_MODULES([CRYPTO], [libcrypto >= 3.0])

AC_ARG_WITH([ipsec-mb],
  [AS_HELP_STRING([--without-ipsec-mb], [take AES-GCM from libcrypto even if intel-ipsec-mb is here])])
AS_IF([test "$with_ipsec_mb" != no], [
  AC_CHECK_LIB([IPSec_MB], [init_mb_mgr_auto],
    [AC_CHECK_HEADER([intel-ipsec-mb.h], [IPSEC_MB_LIBS=-lIPSec_MB; AC_DEFINE([HAVE_IPSEC_MB])])])
])
AS_IF([test "$with_ipsec_mb" = yes && test -z "$IPSEC_MB_LIBS"],
  [AC_MSG_ERROR([intel-ipsec-mb was not found; on Debian, install libipsec-mb-dev])])
AC_SUBST([IPSEC_MB_LIBS])
AM_CONDITIONAL([HAVE_IPSEC_MB], [test -n "$IPSEC_MB_LIBS"])

AC_ARG_ENABLE([daemon],
  [AS_HELP_STRING([--disable-daemon], [build libhnc alone])], [], [enable_daemon=yes])
AC_ARG_WITH([systemd],
  [AS_HELP_STRING([--without-systemd], [build hncd without libsystemd, and install no units])])
AS_IF([test "$enable_daemon" = yes], [
  PKG_CHECK_MODULES([UV], [libuv >= 1.44])
  PKG_CHECK_MODULES([LIBCONFIG], [libconfig >= 1.5])
  AS_IF([test "$with_systemd" != no], [
    PKG_CHECK_MODULES([SYSTEMD], [libsystemd], [AC_DEFINE([HAVE_SYSTEMD])],
      [AC_MSG_ERROR([libsystemd was not found; install libsystemd-dev, or give --without-systemd])])
  ])
  PKG_CHECK_MODULES([JANSSON], [jansson])
])
AM_CONDITIONAL([DAEMON], [test "$enable_daemon" = yes])
AM_CONDITIONAL([SYSTEMD], [test "$with_systemd" != no])

dnl Only "make check" needs these.
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])
AC_CHECK_LIB([fec], [init_rs_char], [have_fec=yes], [have_fec=no], [-lm])
AM_CONDITIONAL([HAVE_FEC], [test "$have_fec" = yes])

AC_ARG_ENABLE([werror],
  [AS_HELP_STRING([--enable-werror], [strict warnings, as errors (for development)])])
AS_IF([test "$enable_werror" = yes], [WARN_CFLAGS="-Wall -Wextra -Wconversion -Werror"])
AC_SUBST([WARN_CFLAGS])

dnl Only hncd is linked that way. The objects have plain code too, so all else links quickly.
AC_ARG_ENABLE([lto], [AS_HELP_STRING([--disable-lto], [do not optimize hncd at link time])])
AS_IF([test "$enable_lto" != no], [
  AC_MSG_CHECKING([whether $CC optimizes at link time])
  saved_CFLAGS=$CFLAGS
  CFLAGS="$CFLAGS -flto=auto -ffat-lto-objects -fno-plt -Werror"
  AC_LINK_IFELSE([AC_LANG_PROGRAM], [enable_lto=yes], [enable_lto=no])
  CFLAGS=$saved_CFLAGS
  AC_MSG_RESULT([$enable_lto])
])
AM_CONDITIONAL([LTO], [test "$enable_lto" = yes])

AC_CONFIG_FILES([Makefile lib/hnc.pc])
AC_OUTPUT
