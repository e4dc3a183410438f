! A chain of masses. Each row is a spring, which reads the places of its two ends and adds to their forces.
!
!     gfortran forces.f90 $(pkg-config --libs numlift)
program forces
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    type(c_ptr) function numlift_builder_new(source) bind(c)
      import
      character(kind=c_char), intent(in) :: source(*)
    end function
    integer(c_int32_t) function numlift_builder_row_shape(builder, name, rank, lengths) bind(c)
      import
      type(c_ptr), value :: builder
      character(kind=c_char), intent(in) :: name(*)
      integer(c_size_t), value :: rank
      integer(c_ptrdiff_t), intent(in) :: lengths(*)
    end function
    integer(c_int32_t) function numlift_builder_data_shape(builder, name, rank, shape) bind(c)
      import
      type(c_ptr), value :: builder
      character(kind=c_char), intent(in) :: name(*)
      integer(c_size_t), value :: rank
      integer(c_size_t), intent(in) :: shape(*)
    end function
    type(c_ptr) function numlift_builder_build(builder) bind(c)
      import
      type(c_ptr), value :: builder
    end function
    type(c_ptr) function numlift_batch_new(program) bind(c)
      import
      type(c_ptr), value :: program
    end function
    integer(c_int32_t) function numlift_batch_input_array(batch, name, data, element, rank, shape, strides) bind(c)
      import
      type(c_ptr), value :: batch, data, strides
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int32_t), value :: element
      integer(c_size_t), value :: rank
      integer(c_size_t), intent(in) :: shape(*)
    end function
    integer(c_int32_t) function numlift_batch_accumulator(batch, name, data, element, rank, shape, strides) bind(c)
      import
      type(c_ptr), value :: batch, data, strides
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int32_t), value :: element
      integer(c_size_t), value :: rank
      integer(c_size_t), intent(in) :: shape(*)
    end function
    integer(c_int32_t) function numlift_batch_run_arrays(batch) bind(c)
      import
      type(c_ptr), value :: batch
    end function
    subroutine numlift_batch_free(batch) bind(c)
      import
      type(c_ptr), value :: batch
    end subroutine
    subroutine numlift_program_free(program) bind(c)
      import
      type(c_ptr), value :: program
    end subroutine
    subroutine numlift_builder_free(builder) bind(c)
      import
      type(c_ptr), value :: builder
    end subroutine
  end interface

  integer(c_int32_t), parameter :: int32 = 104, float64 = 112
  integer, parameter :: n = 8, steps = 2000
  real(c_double), parameter :: pi = acos(-1d0), dt = pi/(2*sin(pi/(2*n)))/steps
  character(*), parameter :: nul = c_null_char
  ! Fortran's r(3, n) is C's r[n][3].
  integer(c_size_t), parameter :: two = 2, points(2) = [n, 3], springs(2) = [n - 1, 2]
  real(c_double), target :: r(3, n), force(3, n)
  integer(c_int32_t), target :: ends(2, n - 1)
  real(c_double) :: v(3, n), start(3, n)
  type(c_ptr) :: builder, formula, batch
  integer :: i, step

  builder = numlift_builder_new("i = ends[0] - 1; j = ends[1] - 1; d = r[j] - r[i]; force[i] += d; force[j] -= d" // nul)
  call require(numlift_builder_row_shape(builder, "ends" // nul, 1_c_size_t, [2_c_ptrdiff_t]))
  call require(numlift_builder_data_shape(builder, "r" // nul, two, points))
  call require(numlift_builder_data_shape(builder, "force" // nul, two, points))
  formula = numlift_builder_build(builder)
  batch = numlift_batch_new(formula)
  call require(numlift_batch_input_array(batch, "ends" // nul, c_loc(ends), int32, two, springs, c_null_ptr))
  call require(numlift_batch_input_array(batch, "r" // nul, c_loc(r), float64, two, points, c_null_ptr))
  call require(numlift_batch_accumulator(batch, "force" // nul, c_loc(force), float64, two, points, c_null_ptr))

  ! The chain's slowest wave, for half of its period.
  ends = reshape([(i, i + 1, i = 1, n - 1)], shape(ends))
  start = reshape([([1, 2, 3]*cos(pi*(i - 0.5d0)/n), i = 1, n)], shape(start))
  r = start
  v = 0
  do step = 1, steps
    r = r + dt/2*v
    force = 0
    call require(numlift_batch_run_arrays(batch))
    v = v + dt*force
    r = r + dt/2*v
  end do
  print "(a, es8.1)", "the wave has turned over, to within", maxval(abs(r + start))
  if (.not. all(abs(r + start) < 1d-9)) error stop "a wrong value"

  call numlift_batch_free(batch)
  call numlift_program_free(formula)
  call numlift_builder_free(builder)

contains
  subroutine require(status)
    integer(c_int32_t), intent(in) :: status
    if (status /= 0) error stop "a call of numlift failed"
  end subroutine
end program
